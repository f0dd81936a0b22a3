"""Decoding the chain that `ECGCompressor` usually writes in one call, without the GIL.

For a short record, `Chain` spends as long in Python as in its kernels. This is no second decoder:
it calls the functions that the stages' own `read` and `undo` do, but has them compiled. That takes
a while once, so only batches come here. Whatever it does not take, damage included, is left to
`Chain`.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numba.core import types
from numba.experimental import structref
from numba.extending import overload, overload_method

from skecg._core.chain import most_values
from skecg._core.sample_sides import FLOATS, read_rounding, round_samples
from skecg._entropy.fields import Reader, as_float, log_values, one_log_value
from skecg._entropy.stream import byte_array
from skecg._entropy.subbands import decode_levels, shared_beats
from skecg._signal import estimates
from skecg._signal.beat_model import (
    add_beats,
    decode_shapes,
    lay_out,
    read_model,
    read_n_shapes,
    shape_weights,
)
from skecg._signal.beat_scores import decode_scores
from skecg._signal.bumps import add_bumps_to_rows
from skecg._signal.rotations import rotation_matrices
from skecg._signal.sums import add_narrow_runs, are_narrow, unmix
from skecg._signal.wavelets import MODES, split_sizes
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import CorruptFileError, refuse, require
from skecg._utils.jit import compilable, compiled_whole
from skecg.codecs._context import TRELLIS_STATES, dequantise, read_effort, read_part
from skecg.transformers._corrections import decode_bumps, read_corrections
from skecg.transformers._decorrelator import read_mixing
from skecg.transformers._dwt import read_level
from skecg.transformers._mains import read_lines, transform_size
from skecg.transformers._step_profile import read_profile, scale_bands

#: Those of `Reader` that compiled code can call. They are compiled as they stand.
_METHODS = ("check_size", "check_end", "raw", "uint", "sint", "real", "blob", "ints")

_ROUNDING = int(spec.Tag.ROUNDING)
_CORRECTIONS = int(spec.Tag.CORRECTIONS)
_BEAT_MODEL = int(spec.Tag.BEAT_MODEL)
_HUM = int(spec.Tag.HUM)
_DWT = int(spec.Tag.DWT)
_STEP_PROFILE = int(spec.Tag.STEP_PROFILE)
_MIXING = int(spec.Tag.MIXING)
_CONTEXT = int(spec.Tag.CONTEXT)

_WAVELET = tuple(estimates.WAVELET.encode())
_MODE = MODES.index(estimates.MODE)
_SINGLE = FLOATS.index("float32")
_HALF = FLOATS.index("float16")
_ABSENT = -1


@structref.register
class _ReaderType(types.StructRef):
    pass


_FIELDS = [("data", types.uint8[::1]), ("position", types.int64), ("max_values", types.int64)]
_READER = _ReaderType(_FIELDS)


@compilable
def compiled_reader(data: Array, max_values: int) -> Any:
    """Return a reader of these bytes. Only compiled code can call this."""
    source: Any = structref.new(_READER)  # type: ignore[call-arg]
    source.data = data
    source.position = 0
    source.max_values = max_values
    return source


def _always(implementation: Callable[..., Any]) -> Callable[..., Any]:
    """Return what tells numba to compile `implementation`, whatever the types of its arguments."""
    return wraps(implementation)(lambda *_, **__: implementation)


def _refuse(problem: str, *values: float) -> None:
    raise CorruptFileError  # Building a message would take longer to compile than all the rest.


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise CorruptFileError


def _byte_array(data: Array) -> Array:
    return data


def _as_float(data: Array) -> float:
    return data.copy().view(np.float64)[0]


for _name in _METHODS:
    overload_method(_ReaderType, _name)(_always(getattr(Reader, _name)))
overload(refuse)(_always(_refuse))
overload(require)(_always(_require))
overload(byte_array)(_always(_byte_array))
overload(as_float)(_always(_as_float))


def restore_usual(chain: bytes, n_leads: int, n_times: int) -> Array | None:
    """Return what `Chain.restore` does for these bytes, or None if they are not the usual chain."""
    restored = restore_with_peaks(chain, n_leads, n_times)
    return restored[0] if restored else None


def restore_with_peaks(chain: bytes, n_leads: int, n_times: int) -> tuple[Array, Array] | None:
    """Return what `restore_usual` does, and the peaks of the beat model; none without a model."""
    if not chain or chain[0] not in (_ROUNDING, _CORRECTIONS, _BEAT_MODEL, _HUM, _DWT):
        return None
    try:
        leads, peaks = _restore(byte_array(chain), n_leads, n_times, most_values(n_leads, n_times))
    except CorruptFileError:
        return None
    return (leads, peaks) if len(leads) else None


@compilable
def _takes(source: Reader, tag: int) -> int:
    """Pass this tag if it is the next, and return where its fields start; or else `_ABSENT`."""
    if source.position == len(source.data) or source.data[source.position] != tag:
        return _ABSENT
    source.position += 1
    return source.position


@compilable
def _goes_back(source: Reader, place: int) -> bool:
    """Go back to the fields of a stage, and return True, unless it is `_ABSENT`."""
    source.position = place
    return place != _ABSENT


@compilable
def _is_usual_wavelet(name: Array) -> bool:
    if len(name) != len(_WAVELET):
        return False
    n_same = 0
    for i in range(len(name)):
        n_same += name[i] == _WAVELET[i]
    return n_same == len(name)


@compiled_whole
def _restore(data: Array, n_leads: int, n_times: int, max_values: int) -> tuple[Array, Array]:
    """Return the leads, or none, and the peaks. All but wavelets and coder may be absent."""
    source = compiled_reader(data, max_values)
    lengths = np.full(n_leads, n_times, np.int64)
    peaks = np.zeros(0, np.int64)
    unusual = np.empty((0, 0)), peaks

    # 1. Check the stages before the wavelets, and note where each is.
    rounding = _takes(source, _ROUNDING)
    if rounding != _ABSENT and read_rounding(source, n_leads)[0] == _HALF:
        return unusual
    corrections = _takes(source, _CORRECTIONS)
    if corrections != _ABSENT:
        read_corrections(source, n_leads, n_times)
    beats = _takes(source, _BEAT_MODEL)
    if beats != _ABSENT:
        is_joint = source.uint(0, 1) and n_leads <= spec.MAX_MIXED_LEADS
        beats = source.position
        n_shapes = read_n_shapes(source)
        if not (is_joint and n_shapes):
            return unusual
        peaks = read_model(source, n_shapes, n_leads, n_times)[0]
    hum = _takes(source, _HUM)
    for lead in range(n_leads if hum != _ABSENT else 0):
        _, runs, has_mark = read_lines(source, n_times)
        needs_mark = lead == 0  # Only the first row says that the runs are to be summed.
        if has_mark != needs_mark or not are_narrow(runs, transform_size(n_times)):
            return unusual

    # 2. The same for the wavelets, and for the stages after them.
    if _takes(source, _DWT) == _ABSENT:
        return unusual
    level, mode = read_level(source, n_leads)
    if mode != _MODE or not _is_usual_wavelet(source.blob()):
        return unusual
    bands = split_sizes(lengths, level, True)
    profile = _takes(source, _STEP_PROFILE)
    if profile != _ABSENT:
        read_profile(source, n_leads, n_times)
    mixing = _takes(source, _MIXING)
    is_mixed = mixing != _ABSENT
    if is_mixed:
        read_mixing(source, bands)
    if _takes(source, _CONTEXT) == _ABSENT or not (is_mixed or n_leads == 1):
        return unusual

    # 3. Decode the coefficients.
    n_states = TRELLIS_STATES[read_effort(source)]
    unit, means, offsets = read_part(source, n_leads)
    payload = source.blob()
    source.check_end()
    levels = decode_levels(
        payload, bands, n_times, n_states, shared_beats(peaks, n_leads), is_mixed
    )
    values = dequantise(levels, bands, unit, means, offsets)

    # 4. Undo each stage, the last one first.
    if _goes_back(source, mixing):
        weights, rotations = read_mixing(source, bands)
        matrices = rotation_matrices(n_leads, rotations)[1:]
        unmix(values, bands[0], matrices, log_values(weights, spec.MIXING_PER_OCTAVE))
    if _goes_back(source, profile):
        window, gains = read_profile(source, n_leads, n_times)
        scale_bands(values, bands, window, gains, -1)
    estimates.undo_wavelets(values, level)
    if _goes_back(source, hum):
        for lead in range(n_leads):
            step, runs, _ = read_lines(source, n_times)
            factor = one_log_value(step, spec.HUM_PER_OCTAVE)
            add_narrow_runs(values[lead], runs, transform_size(n_times), factor)
    if _goes_back(source, beats):
        n_shapes = read_n_shapes(source)
        peaks, stored, score_data = read_model(source, n_shapes, n_leads, n_times)
        amounts = shape_weights(decode_scores(score_data, n_shapes - 1, peaks))
        steps = log_values(stored.steps, spec.BEAT_PER_OCTAVE)
        windows = lay_out(peaks, stored.before, stored.width, stored.fade)
        add_beats(amounts, decode_shapes(stored), steps, windows, values, n_times)
    if _goes_back(source, corrections):
        counts, size, payload = read_corrections(source, n_leads, n_times)
        add_bumps_to_rows(values, lengths, decode_bumps(counts, size, payload, lengths), counts)
    if _goes_back(source, rounding):
        precision, whole, low, high = read_rounding(source, n_leads)
        round_samples(values, precision == _SINGLE, whole, low, high)
    return values, peaks
