"""How a model's score changes as its recordings are compressed."""

import inspect
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv, cross_val_score

from skecg._core.record import Record
from skecg._core.signals import Recordings, as_rows
from skecg._utils.errors import holding_warnings
from skecg.io import read_record
from skecg.io._collection.labels import Named, NameIndex, rows_for
from skecg.io._compressing import compress
from skecg.io._container.container import open_container
from skecg.io._decompressing import decompress
from skecg.io._options import CodingOptions
from skecg.metrics import compression_ratio

UNCOMPRESSED = "uncompressed"
_NO_LIMITS = ("units", "bits_per_sample")  # Options that say what the input is.


class _Original(NamedTuple):
    record: Any
    #: What `compress` has to be told of it.
    options: dict[str, Any]


class _Copy(NamedTuple):
    record: Any
    n_bytes: int
    original_bytes: float
    warnings: list[str]


def score_curve(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    fs: float | None = None,
    targets: Iterable[Mapping[str, Any]],
    scoring: Any = None,
    cv: Any = None,
    groups: Any = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Cross-validate a model on recordings that have been compressed to each of some targets.

    For each target every record is compressed and decoded, and the model is both trained and
    tested on what comes back. The folds are the same for all targets.

    Parameters
    ----------
    estimator : estimator
        It is given the records in the form of `X`: an array for an array, and else a list of arrays
        or Records. Fix its `random_state`, so that only the compression differs between rows.
    X : array-like of shape (n_records, n_leads, n_times) or (n_records, n_times), or iterable
        The originals: arrays, Records, paths of recordings, or a lossless `Collection`. They and
        one copy are held in memory.
    y : array-like of shape (n_records,) or (n_records, n_outputs)
        A Series or a DataFrame whose index has the records' names goes by those.
    fs : float, optional
        The sampling rate in Hz, for arrays.
    targets : iterable of dict
        Each has options of `compress`, such as `{"lossless": True}` or `{"prdn": 5}`. The default
        limits are `{}`, or `{"units": "mV"}` for arrays.
    scoring : str or callable, optional
    cv : int, splitter or iterable, optional
    groups : array-like of shape (n_records,), optional
        These three are as for `sklearn.model_selection.cross_val_score`.
    n_jobs : int, optional
        Records to code, and folds to fit, at once.

    Returns
    -------
    DataFrame
        A row for each target, and a last one for the uncompressed input. The columns are `target`,
        in words; `nbytes`, of all files; `cr`; and `mean_score` and `std_score` over the folds. The
        input counts with the bits of its converter or, for arrays, `bits_per_sample` (11).

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from skecg.datasets import make_ecg
    >>> from skecg.transformers import RhythmFeatures
    >>> y = [0, 1] * 3
    >>> X = [make_ecg(6, heart_rate=60 + 50 * k, random_state=i) for i, k in enumerate(y)]
    >>> model = make_pipeline(RhythmFeatures(fs=360), LogisticRegression(C=100))
    >>> curve = score_curve(model, X, y, fs=360, targets=[{"prdn": 9}], cv=3)
    >>> curve[["target", "mean_score"]]
             target  mean_score
    0        prdn=9         1.0
    1  uncompressed         1.0
    """
    targets = _checked(targets)
    originals = _originals(X, fs)
    y, groups = (_for_records(labels, X, originals) for labels in (y, groups))
    places = np.arange(len(originals))
    folds = list(check_cv(cv, y, classifier=is_classifier(estimator)).split(places, y, groups))

    def scores_on(records: list[Any]) -> dict[str, float]:
        data = _in_form_of(X, records)
        options = {"scoring": scoring, "cv": folds, "n_jobs": n_jobs, "error_score": "raise"}
        scores = cross_val_score(estimator, data, y, **options)
        return {"mean_score": scores.mean(), "std_score": scores.std()}

    # The input comes first, so that a model that cannot take it fails before anything is coded.
    uncompressed = scores_on([original.record for original in originals])
    rows = []
    for target in targets:
        tasks = (delayed(_round_trip)(i, x, target) for i, x in enumerate(originals))
        copies = Parallel(n_jobs)(tasks)
        _warn_of(copies, target)
        n_bytes = sum(copy.n_bytes for copy in copies)
        original_bytes = sum(copy.original_bytes for copy in copies)
        sizes = {"target": _in_words(target), "nbytes": n_bytes, "cr": original_bytes / n_bytes}
        rows.append(sizes | scores_on([copy.record for copy in copies]))
    sizes = {"target": UNCOMPRESSED, "nbytes": round(original_bytes), "cr": 1.0}
    return pd.DataFrame([*rows, sizes | uncompressed])


def _checked(targets: Any) -> list[dict[str, Any]]:
    listed = list(targets)
    if (
        isinstance(targets, Mapping)
        or not listed
        or not all(isinstance(x, Mapping) for x in listed)
    ):
        raise ValueError(f'targets must be a list of dicts, like [{{"prdn": 5}}]; got {targets!r}.')
    for target in listed:
        inspect.signature(compress).bind(None, None, **target)
        CodingOptions.of(target)
    if len({target.get("bits_per_sample") for target in listed}) > 1:
        raise ValueError("All targets need the same bits_per_sample, which is of the input.")
    return list(map(dict, listed))


def _originals(X: Any, fs: float | None) -> list[_Original]:
    if isinstance(X, Recordings):
        return [X.apply(lambda blob: _decoded(blob, fs), i) for i in range(len(X))]
    if isinstance(X, str | os.PathLike | Record):
        raise ValueError("X must hold records: an array, a list or a Collection of them.")
    rows = as_rows(X)
    items = np.asarray(rows) if hasattr(rows, "columns") else rows
    records = (read_record(x, fs) if isinstance(x, str | os.PathLike) else x for x in items)
    return [_Original(record, {"fs": fs}) for record in records]


def _for_records(labels: Any, X: Any, originals: list[_Original]) -> Any:
    """Return the rows of a Series or a table in the order of the records, if it names them."""
    if not isinstance(labels, pd.Series | pd.DataFrame) or isinstance(X, pd.Series | pd.DataFrame):
        return labels
    by_index = pd.DataFrame(index=labels.index)
    if isinstance(X, Recordings):
        return labels.iloc[X.rows_for(by_index)]
    names = [Named(getattr(original.record, "name", "")) for original in originals]
    return labels.iloc[rows_for(by_index, NameIndex(names))]


def _decoded(blob: bytes, fs: float | None) -> _Original:
    """Return a record of a collection. An array does not carry its rate and units itself."""
    with open_container(blob) as container:
        header = container.header
    if header.dtype is None:
        return _Original(decompress(blob), {"fs": fs})
    own_fs = header.leads[0].fs if header.has_fs else fs
    if fs not in (None, own_fs):
        raise ValueError(f"A record has its own rate, {own_fs:g} Hz; got fs={fs!r}.")
    return _Original(decompress(blob), {"fs": own_fs, "units": [x.unit for x in header.leads]})


def _round_trip(index: int, original: _Original, target: dict[str, Any]) -> _Copy:
    try:
        with holding_warnings() as held:
            blob = compress(original.record, **original.options | target)
    except ValueError as error:
        raise ValueError(f"Record {index}, with {_in_words(target)}: {error}") from error
    cr = compression_ratio(original.record, blob, target.get("bits_per_sample"))
    return _Copy(decompress(blob), len(blob), cr * len(blob), held)


def _warn_of(copies: list[_Copy], target: dict[str, Any]) -> None:
    messages = [copy.warnings[0] for copy in copies if copy.warnings]
    if messages:
        warnings.warn(
            f"With {_in_words(target)}, {len(messages)} of {len(copies)} records gave a warning. "
            f"The first: {messages[0]}",
            stacklevel=3,
        )


def _in_form_of(X: Any, records: list[Any]) -> Any:
    """Return the records as a table or an array where `X` is or could be one."""
    if any(isinstance(x, Record) for x in records) or len(set(map(np.shape, records))) > 1:
        return records
    array = np.array(records)
    is_matrix = isinstance(X, pd.DataFrame) and X.shape == array.shape
    return pd.DataFrame(array, X.index, X.columns) if is_matrix else array


def _in_words(target: dict[str, Any]) -> str:
    words = [
        name if value is True else f"{name}={value}"
        for name, value in target.items()
        if name not in _NO_LIMITS
    ]
    return ", ".join(words) or "default"
