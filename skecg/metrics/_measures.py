"""The plain measures.

Each takes the original `x` and the reconstruction `x_hat`: one signal, a matrix with a signal to
a row, a list of signals, a Record, or records in any form that stages take.
Several signals are pooled, each with its own mean; with
`per_signal=True` the result is an array with a value for each, of shape (n_records, n_leads) for
records. Gaps (NaN in `x`) are left out. The leads of two Records are matched by name, and measured
in the unit of `x`.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from skecg._core.bitstream import Bitstream
from skecg._core.frames import find_frames
from skecg._core.signals import LeadFacts, Recording, Signals, as_signals, warn_of_unused_rate
from skecg._core.stage import signals_of
from skecg._signal.wavelets import band_sizes, decompose
from skecg._signal.waves import ecg_sizes, worst_wave
from skecg._utils.arrays import Array
from skecg._utils.validation import check_measurable, check_positive, check_rate

Pairs = list[tuple[Array, Array]]

# As the definitions of WEDD and WWPRD have them.
_WEDD_WAVELET = "bior4.4"
_WEDD_LEVELS = 5


def signals_in(x: Any, name: str) -> Signals:
    frames = x.decode() if isinstance(x, Bitstream) else find_frames(x)
    if frames is None:
        return as_signals(x, name)
    if frames.layout.records is None:
        return Signals.of_rows(frames.matrix)
    return signals_of(frames.as_given())


def matched(copy: Signals, original: Signals) -> Signals:
    """Return the copy with the leads of each record in the original's order and units."""
    if copy.records is None and original.records is None:
        return copy.like(original.facts)
    if not np.array_equal(copy.records, original.records):  # type: ignore[arg-type]
        return copy
    pairs = zip(copy.items(), original.items(), strict=True)
    return Signals.of_records([own.like(wanted.facts) for own, wanted in pairs])


def checked_pairs(signals: Signals, x_hat: Any, *, keep_gaps: bool = False) -> Pairs:
    originals = signals.leads
    copies = matched(signals_in(x_hat, "x_hat"), signals).leads
    if [len(a) for a in originals] != [len(b) for b in copies]:
        raise ValueError(
            f"x and x_hat differ in shape: {len(originals)} signals of {len(originals[0])} samples "
            f"against {len(copies)} of {len(copies[0])}."
        )
    pairs = []
    for a, b in zip(originals, copies, strict=True):
        if not np.isfinite(a @ b):
            present = ~np.isnan(a)
            if not (np.isfinite(a[present]).all() and np.isfinite(b[present]).all()):
                raise ValueError(
                    "x contains infinity, or x_hat has NaN or infinity where x has no gap."
                )
            if not keep_gaps:
                a = a[present]
                b = b[present]
        check_measurable(a, b)
        pairs.append((a, b) if len(a) else (np.zeros(1), np.zeros(1)))
    return pairs


def _measure(function: Callable[[Pairs], float], x: Any, x_hat: Any, per_signal: bool) -> Any:
    signals = signals_in(x, "x")
    pairs = checked_pairs(signals, x_hat)
    if per_signal:
        return signals.by_record([function([pair]) for pair in pairs])
    return float(function(pairs))


def distortion_ratio(numerator: float, denominator: float) -> float:
    """Return an error over an energy. No error is no distortion, even without any energy."""
    return numerator / denominator if denominator else np.inf if numerator else 0.0


def _centred(a: Array) -> Array:
    shifted = a - a[0]  # So that a constant becomes exactly zero.
    return shifted - shifted.mean()


def _energy(a: Array) -> float:
    return float(np.einsum("i,i", a, a))  # BLAS would sum in an order that depends on the cores.


def _error(pairs: Pairs) -> float:
    return sum(_energy(a - b) for a, b in pairs)


def _prd(pairs: Pairs) -> float:
    return 100 * distortion_ratio(_error(pairs), sum(_energy(a) for a, _ in pairs)) ** 0.5


def _prdn(pairs: Pairs) -> float:
    return 100 * distortion_ratio(_error(pairs), sum(_energy(_centred(a)) for a, _ in pairs)) ** 0.5


def prd(x: Any, x_hat: Any, *, per_signal: bool = False) -> Any:
    """Percentage root-mean-square difference (PRD), relative to `x` as given, offset and all.

    On MIT-BIH that is the papers' PRD once 1024 is subtracted, and their PRDcc if it is not.

    Parameters
    ----------
    x, x_hat : array-like or Record
        The original and its reconstruction, in any form that `skecg.metrics.prdn` takes.
    per_signal : bool, default=False
        Whether to return a value for each signal, instead of one for all.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> prd([3, 4], [3, 3])
    20.0
    """
    return _measure(_prd, x, x_hat, per_signal)


def prdn(x: Any, x_hat: Any, *, per_signal: bool = False) -> Any:
    """Normalised percentage root-mean-square difference (PRDN), which some papers call PRD1.

    It is the RMS of the error over the standard deviation of `x`, in percent. Unlike `prd`, it does
    not fall when the signal has an offset.

    Parameters
    ----------
    x, x_hat : array-like or Record
        The original and its reconstruction: one signal, a matrix with a signal in each row, a list
        of signals, a Record, or several records. Gaps, which are NaN in `x`, are left out.
    per_signal : bool, default=False
        Whether to return a value for each signal. Otherwise the signals are pooled: their squared
        errors are added up, and so are their squared deviations, each from its own mean.

    Returns
    -------
    float or ndarray
        With `per_signal`, of shape (n_signals,), or (n_records, n_leads) for several records.

    Examples
    --------
    >>> prdn([1000, 1002], [1000.5, 1001.5])
    50.0
    """
    return _measure(_prdn, x, x_hat, per_signal)


def nrmse(x: Any, x_hat: Any, *, per_signal: bool = False) -> Any:
    """Normalised root-mean-square error, in percent, which is Zhou's (2003) name for `prd`.

    Parameters
    ----------
    x, x_hat : array-like or Record
        The original and its reconstruction, in any form that `skecg.metrics.prdn` takes.
    per_signal : bool, default=False
        Whether to return a value for each signal, instead of one for all.

    Returns
    -------
    float or ndarray
    """
    return prd(x, x_hat, per_signal=per_signal)


def nmae(x: Any, x_hat: Any, *, per_signal: bool = False) -> Any:
    """The largest error over the range of `x`, in percent, averaged over the signals.

    This is the normalised maximum amplitude error of Zhou (2003), who averages over beats. To do
    the same, pass the beats as a list.

    Parameters
    ----------
    x, x_hat : array-like or Record
        The original and its reconstruction, in any form that `skecg.metrics.prdn` takes.
    per_signal : bool, default=False
        Whether to return a value for each signal, instead of one for all.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> nmae([0, 10, 5], [1, 10, 5])
    10.0
    """

    def function(pairs: Pairs) -> float:
        return 100 * float(
            np.mean([distortion_ratio(np.abs(a - b).max(), np.ptp(a)) for a, b in pairs])
        )

    return _measure(function, x, x_hat, per_signal)


def rmse(x: Any, x_hat: Any, *, per_signal: bool = False) -> Any:
    """Root-mean-square error, in the unit of `x`.

    Parameters
    ----------
    x, x_hat : array-like or Record
        The original and its reconstruction, in any form that `skecg.metrics.prdn` takes.
    per_signal : bool, default=False
        Whether to return a value for each signal, instead of one for all.

    Returns
    -------
    float or ndarray
    """
    return _measure(lambda p: (_error(p) / sum(len(a) for a, _ in p)) ** 0.5, x, x_hat, per_signal)


def snr(x: Any, x_hat: Any, *, per_signal: bool = False) -> Any:
    """Signal-to-noise ratio in dB, without the mean of `x`; infinite for an exact copy.

    Parameters
    ----------
    x, x_hat : array-like or Record
        The original and its reconstruction, in any form that `skecg.metrics.prdn` takes.
    per_signal : bool, default=False
        Whether to return a value for each signal, instead of one for all.

    Returns
    -------
    float or ndarray
    """
    with np.errstate(divide="ignore"):
        return _measure(lambda pairs: -20 * np.log10(_prdn(pairs) / 100), x, x_hat, per_signal)


def max_error(x: Any, x_hat: Any, *, per_signal: bool = False) -> Any:
    """The largest absolute error, in the unit of `x`.

    Parameters
    ----------
    x, x_hat : array-like or Record
        The original and its reconstruction, in any form that `skecg.metrics.prdn` takes.
    per_signal : bool, default=False
        Whether to return a value for each signal, instead of one for all.

    Returns
    -------
    float or ndarray
    """
    return _measure(lambda pairs: max(np.abs(a - b).max() for a, b in pairs), x, x_hat, per_signal)


def wave_error(x: Any, x_hat: Any, fs: float | None = None, *, per_signal: bool = False) -> Any:
    """The worst error at any moment, in percent of the size of the ECG around it.

    The error is the larger of the mean of `x_hat - x` over 40 ms and a third of one sample's. The
    size is the RMS of `x` from 1 to 30 Hz in a window of 2.5 s, limited to between a quarter of
    and the whole of its median over a minute. So drift, hum and artefacts do not raise it, and one
    bad moment shows. At 12, with a size of 250 uV, no 40 ms of the trace are off by more than
    30 uV; on a lead four times as tall, 120 uV, which is a P wave. See :doc:`/fidelity`.

    Parameters
    ----------
    x, x_hat : array-like or Record
    fs : float, optional
        The sampling rate in Hz. A Record has its own.
    per_signal : bool, default=False
        Whether to return each signal's wave error instead of the largest.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.sqrt(2) * np.sin(2 * np.pi * 5 * np.arange(5000) / 500)
    >>> round(wave_error(x, x + 0.1, fs=500))
    10
    """
    signals = signals_in(x, "x")
    check_rate(fs, optional=True)
    rates = [facts.rate(fs, "The wave error") for facts in signals.facts]
    warn_of_unused_rate(fs, signals.facts)
    pairs = checked_pairs(signals, x_hat, keep_gaps=True)
    errors = [
        worst_wave(b - a, ecg_sizes([a], rate), 0, rate).error
        for (a, b), rate in zip(pairs, rates, strict=True)
    ]
    return signals.by_record(errors) if per_signal else max(errors)


def correlation(x: Any, x_hat: Any, *, per_signal: bool = False) -> Any:
    """Pearson's correlation. Where either is constant: 1 for an exact copy, else 0.

    Parameters
    ----------
    x, x_hat : array-like or Record
        The original and its reconstruction, in any form that `skecg.metrics.prdn` takes.
    per_signal : bool, default=False
        Whether to return a value for each signal, instead of one for all.

    Returns
    -------
    float or ndarray
    """

    def function(pairs: Pairs) -> float:
        a, b = (np.concatenate([_centred(pair[i]) for pair in pairs]) for i in range(2))
        norm = _energy(a) ** 0.5 * _energy(b) ** 0.5
        return a @ b / norm if norm else float(not _error(pairs))

    return _measure(function, x, x_hat, per_signal)


def _weighted_prd(pairs: Pairs, power: int) -> float:
    """Return the mean PRD of the sub-bands, each by its share of the magnitudes to `power`."""
    n_bands = _WEDD_LEVELS + 1
    sums = np.zeros((3, n_bands))
    for a, b in pairs:
        centred = np.array([_centred(a), _centred(b)])
        original, copy = decompose(centred, _WEDD_WAVELET, _WEDD_LEVELS, "periodization")
        (sizes,) = band_sizes(np.array([len(a)]), _WEDD_LEVELS, "periodization")
        band = np.repeat(np.arange(n_bands), sizes)
        terms = (original - copy) ** 2, original**2, np.abs(original) ** power
        sums += [np.bincount(band, term, n_bands) for term in terms]
    errors, energies, weights = sums[:, sums[1] > 0]
    total = weights @ np.sqrt(errors / energies) if len(weights) else sums[0].sum()
    return 100 * distortion_ratio(total, weights.sum())


def wedd(x: Any, x_hat: Any, *, per_signal: bool = False) -> Any:
    """Wavelet energy-based diagnostic distortion, in percent.

    Both signals lose their means and go through 5 levels of bior4.4. The PRD of each sub-band
    counts by the band's share of the energy of `x`, so noise in the fine bands counts little.

    Parameters
    ----------
    x, x_hat : array-like or Record
        The original and its reconstruction, in any form that `skecg.metrics.prdn` takes.
    per_signal : bool, default=False
        Whether to return a value for each signal, instead of one for all.

    Returns
    -------
    float or ndarray
    """
    return _measure(lambda pairs: _weighted_prd(pairs, 2), x, x_hat, per_signal)


def wwprd(x: Any, x_hat: Any, *, per_signal: bool = False) -> Any:
    """Wavelet-weighted PRD, in percent: as `wedd`, but by each band's share of the magnitudes.

    Parameters
    ----------
    x, x_hat : array-like or Record
        The original and its reconstruction, in any form that `skecg.metrics.prdn` takes.
    per_signal : bool, default=False
        Whether to return a value for each signal, instead of one for all.

    Returns
    -------
    float or ndarray
    """
    return _measure(lambda pairs: _weighted_prd(pairs, 1), x, x_hat, per_signal)


def compression_ratio(x: Any, compressed: Any, bits_per_sample: float | None = None) -> float:
    """The bits of the original over all the bits that decoding needs.

    Parameters
    ----------
    x : array-like, Record, records or int
        The original, or its number of samples.
    compressed : Bitstream, bytes, Collection or int
        What it became, or the size of that in bits.
    bits_per_sample : float, optional
        By default a Record's own ADC resolution, and otherwise 11, as in MIT-BIH.

    Examples
    --------
    >>> compression_ratio([0.0] * 800, bytes(100))
    11.0
    """
    check_positive("bits_per_sample", bits_per_sample, optional=True)
    is_bytes = isinstance(compressed, bytes | bytearray | memoryview)
    nbits = 8 * len(compressed) if is_bytes else getattr(compressed, "nbits", compressed)
    check_positive("the compressed size", nbits)
    if isinstance(x, Real):
        return float(x) * LeadFacts().bits_per_sample(bits_per_sample) / nbits
    if isinstance(x, Recording):  # Its samples may still be in their file.
        return x.n_bits(bits_per_sample) / nbits
    return signals_in(x, "x").n_bits(bits_per_sample) / nbits


def quality_score(cr: float, prd: float) -> float:
    """The compression ratio over the PRD (whichever PRD is given); infinite without distortion.

    Parameters
    ----------
    cr : float
        The compression ratio.
    prd : float
        Any of the PRDs, in percent.

    Returns
    -------
    float
    """
    return distortion_ratio(cr, prd)
