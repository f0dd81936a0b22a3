"""`detect_qrs`, and getting the places of beats from a detector that may be the user's."""

from collections.abc import Callable
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from skecg._core.signals import as_recording, warn_of_unused_rate
from skecg._signal.qrs import find_beats
from skecg._signal.qrs_filters import filter_stages
from skecg._utils.arrays import Array
from skecg._utils.validation import check_finite, check_rate

Detector = Callable[[Array, float], Any]


@overload
def detect_qrs(
    x: ArrayLike, fs: float | None = None, *, return_stages: Literal[False] = False
) -> Array: ...
@overload
def detect_qrs(
    x: ArrayLike, fs: float | None = None, *, return_stages: Literal[True]
) -> tuple[Array, dict[str, Array]]: ...
def detect_qrs(x: ArrayLike, fs: float | None = None, *, return_stages: bool = False) -> Any:
    """Find the QRS complexes of one or more leads, from 20 to 300 beats a minute.

    Each lead is band-passed, differentiated, rectified and integrated. The beats are the peaks of
    the result that make the most plausible sequence, by their heights, shapes and intervals.

    Parameters
    ----------
    x : array-like of shape (n_times,) or (n_leads, n_times), or Record
        The leads of one recording, in any unit and polarity. At each moment a lead counts by how
        clear its beats are, so that a noisy or flat one does not decide.
    fs : float, optional
        The sampling rate in Hz, which an array needs. A Record has its own.
    return_stages : bool, default=False
        Whether to return the intermediate signals too.

    Returns
    -------
    peaks : ndarray of int
        The sample index of each R peak, ascending; one list for all leads. Empty for a signal
        without beats.
    stages : dict of ndarray
        Only if `return_stages`: "filtered", "derivative", "rectified" and "integrated", each
        of the shape of `x` and aligned with it.

    Notes
    -----
    Ventricular flutter and fibrillation have no distinct complexes, and give few beats or none.
    So a stretch without beats need not be a pause.

    It departs from the detector in Zhou's thesis in three ways:

    - Its filters are moving averages whose lengths suit one sampling rate, and its high-pass
      is misprinted. Here their lengths are durations, and they are centred, so there is no delay.
      For speed, the search runs on every few samples, at 120 Hz or a little more.
    - It decides beat by beat, with two adaptive thresholds and a refractory time, which no fast
      heart passes. Here the whole sequence is chosen at once.
    - Any noise has a best sequence. Runs of beats that neither stand out from their surroundings
      nor repeat each other are dropped.

    References
    ----------
    Zhou, thesis on the compression of the ECG by EZW, MEZW and WBLP (2003), section 2.1.

    Examples
    --------
    >>> from skecg import detect_qrs
    >>> from skecg.datasets import make_ecg
    >>> x, beats, _ = make_ecg(10, fs=250, n_leads=2, random_state=0, return_beats=True)
    >>> len(detect_qrs(x, fs=250)) == len(beats)
    True
    """
    check_rate(fs, optional=True)
    signals = as_recording(x)
    warn_of_unused_rate(fs, signals.facts)
    fs = signals.facts[0].rate(fs, "detect_qrs")
    leads = np.asarray(signals)
    signal = leads[0] if np.ndim(x) == 1 and len(leads) == 1 else leads
    check_finite(signal, "x")
    peaks = find_beats(leads, fs)
    if not return_stages:
        return peaks
    stages = filter_stages(leads, fs)
    return peaks, {name: values.reshape(signal.shape) for name, values in stages.items()}


def check_detector(detector: Any) -> None:
    if detector is not None and not callable(detector):
        raise ValueError(f"detector must be None or a function of (x, fs); got {detector!r}.")


def run_detector(detector: Detector | None, x: Array, fs: float) -> Array:
    """Return the ascending, distinct sample indices of the beats in `x`."""
    found = np.asarray((detector or detect_qrs)(x, fs))
    if found.size and not (
        found.ndim == 1
        and found.dtype.kind in "iuf"
        and (found == np.rint(found)).all()
        and 0 <= found.min() <= found.max() < len(x)
    ):
        raise ValueError(
            f"detector must return a 1-D array of sample indices from 0 to {len(x) - 1}; "
            f"got {np.array2string(found, threshold=6)}."
        )
    return np.unique(found.astype(np.int64))
