"""How far compression moves a record's clinical measurements."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skecg._core.beats import beats_of_signals
from skecg._core.measurements import (
    OF_A_LEAD,
    OF_A_RECORD,
    WAVES,
    Measured,
    column_names,
    cut_usual_beats,
    measure_beats,
)
from skecg._core.signals import Signals
from skecg._utils.arrays import Array
from skecg._utils.validation import check_rate
from skecg.metrics._measures import checked_pairs, matched, signals_in


def measured_pairs(signals: Signals, decoded: Any, fs: float | None) -> list[tuple[Measured, ...]]:
    """Return the measurements of each record and of its copy. Without records, all is one."""
    check_rate(fs, optional=True)
    copies = matched(signals_in(decoded, "decoded"), signals)
    checked_pairs(signals, copies)
    copies = replace(signals, leads=copies.leads)
    pairs = [(signals, copies)]
    if signals.records is not None:
        pairs = list(zip(signals.items(), copies.items(), strict=True))
    find = partial(beats_of_signals, fs=fs, cut=cut_usual_beats, needed_for="Measuring waves")
    return [tuple(measure_beats(find(x)) for x in pair) for pair in pairs]


def _changes(before: Measured, after: Measured) -> dict[str, float]:
    a, b = (np.concatenate([x.of_record, x.of_leads], axis=None) for x in (before, after))
    names = column_names([lead.name for lead in before.leads])
    kinds = [*OF_A_RECORD, *OF_A_LEAD * len(before.leads)]
    changes = np.abs(b - a)
    # A wave that has come or gone has moved by its size; anything else, by more than any limit.
    sizes = np.where(np.isin(kinds, WAVES), np.abs(np.fmax(a, b)), np.inf)
    changes = np.where(np.isnan(a) != np.isnan(b), sizes, changes)
    is_round = np.char.endswith(kinds, "_axis") & np.isfinite(changes)
    changes[is_round] = np.minimum(changes, 360 - changes)[is_round]
    return dict(zip(names, changes.tolist(), strict=True))


def measurement_errors(original: Any, decoded: Any, fs: float | None = None) -> pd.DataFrame:
    """How far compression has moved each clinical measurement, without sign.

    Each side is measured by itself, as by `skecg.features.WaveFeatures`, whose names and units the
    columns have. The change is NaN where neither side has the measurement. Where only one has it,
    that of a wave's amplitude is the wave's size, and any other is infinite.

    Parameters
    ----------
    original, decoded : Record, array-like, or many records
        An array is one recording, of shape (n_times,) or (n_leads, n_times). Many are a list of
        Records, a Collection, or of shape (n_records, n_leads, n_times).
    fs : float, optional
        The sampling rate in Hz, for arrays.

    Returns
    -------
    DataFrame
        With a row for each record.

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(10, 500, random_state=0)
    >>> x_hat = skecg.decompress(skecg.compress(x, 500, units="mV"))
    >>> bool(measurement_errors(x, x_hat, fs=500)["qt"].item() < 0.004)
    True
    """
    pairs = measured_pairs(signals_in(original, "original"), decoded, fs)
    return pd.DataFrame([_changes(*pair) for pair in pairs])


def interval_changes(signals: Signals, decoded: Signals, fs: float | None) -> Array:
    """Return the largest change of PR, QRS and QT for each record, or signal, that has beats."""
    records = Signals.of_records(signals.items())
    errors = measurement_errors(records, replace(records, leads=decoded.leads), fs)
    changes = errors[["pr", "qrs", "qt"]].max(axis=1).dropna()
    if changes.empty:
        raise ValueError("max_interval_change needs signals with beats, but X has none.")
    return changes.to_numpy()
