"""Coding without loss, or with a bound on every sample's error, by prediction in integers."""

from typing import NamedTuple

import numpy as np

from skecg._core.chain import Bundle, Code, WrittenChain
from skecg._core.frames import Frames, Side, Stored, build_frames
from skecg._core.layout import Layout
from skecg._core.sample_sides import Gaps
from skecg._core.stage import SearchSpace, step_range
from skecg._signal.grid import Grid, find_grid
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.validation import check_choice, check_positive, check_rate
from skecg.base import Coder
from skecg.codecs._context import EFFORT_NAMES
from skecg.codecs._predictive import GridValues, RawCode
from skecg.codecs._predictors import PredictorOptions, encode_counts
from skecg.codecs._structure import take_structure

# Floats on no grid get one with these steps in the interval that a sample may move in.
_STEPS_AN_INTERVAL = 15
_LEAST_ROUNDINGS_A_BOUND = 16  # That needs a bound well above their rounding error.
# A lead's own grid is kept if its tolerance spans an interval of this many bounds, where 2 is all.
_LEAST_INTERVAL_USED = 1.9
# So that a bound of exactly three counts, say, is not rounded down to two.
_JUST_OVER_ONE = 1 + 1e-12
_MOST_TOLERANCE = 2**52  # float64 counts exactly up to twice this.
_MOST_DECIMALS = 12

_NO_EXCEPTIONS = np.zeros(0, np.int64), np.zeros(0, np.int64)


class NoGrid(ValueError):
    """Floats cannot be stored exactly as whole numbers."""


class GridChoice(NamedTuple):
    grid: Grid
    #: The counts whose value the grid's formula misses by a rounding error, and those values.
    exceptions: tuple[Array, Array]
    #: The counts by which a sample may be off.
    tolerance: int


def choose_grid(lead: Array, bound: float, floats: np.dtype, is_integer: bool) -> GridChoice:
    """Return how a lead becomes integers, if it comes back as `floats` within the `bound`."""
    values = np.unique(lead[~np.isnan(lead)])
    rounding = 0.0
    if not is_integer:
        rounding = 2 * float(np.spacing(floats.type(np.abs(values).max(initial=0))))

    grid, is_exact = find_grid(lead, floats) or (None, False)
    if grid is not None:
        tolerance = _tolerance(grid, max(bound - rounding, 0), is_integer)
        # A bound just short of a whole number of counts is better used by a finer grid.
        uses_the_bound = 2 * tolerance + 1 >= _LEAST_INTERVAL_USED * bound / grid.step
        if is_integer or not bound or (is_exact and uses_the_bound):
            choice = _on_own_grid(grid, values, floats, tolerance)
            if choice is not None:
                return choice
    if is_integer:
        return GridChoice(Grid(1.0), _NO_EXCEPTIONS, int(min(bound, _MOST_TOLERANCE)))
    if not bound:
        return GridChoice(_decimal_grid(values), _NO_EXCEPTIONS, 0)
    if bound > _LEAST_ROUNDINGS_A_BOUND * rounding:
        fine_grid = Grid(2 * (bound - rounding) / _STEPS_AN_INTERVAL, divides=False)
        return GridChoice(fine_grid, _NO_EXCEPTIONS, _STEPS_AN_INTERVAL // 2)
    if grid is not None:  # The bound is too fine to use, and losing nothing keeps it.
        return choose_grid(lead, 0.0, floats, is_integer)
    nearest = (_LEAST_ROUNDINGS_A_BOUND + 1) * rounding
    raise NoGrid(
        f"max_error={bound:g} is finer than the precision of these floats; the nearest that "
        f"can be met is max_error={nearest:.3g}."
    )


def _tolerance(grid: Grid, bound: float, is_integer: bool) -> int:
    """Return the whole counts of `grid` that fit into `bound`."""
    counts = bound / grid.step
    if is_integer:
        counts *= _JUST_OVER_ONE
    return int(min(counts, _MOST_TOLERANCE))


def _on_own_grid(grid: Grid, values: Array, floats: np.dtype, tolerance: int) -> GridChoice | None:
    """Return the choice of this grid, or None if it cannot give the distinct `values` back."""
    counts = grid.counts(values)
    is_missed = grid.values(counts).astype(floats) != values
    if len(np.unique(counts)) < len(counts) or (tolerance and is_missed.any()):
        return None
    return GridChoice(grid, (counts[is_missed].astype(np.int64), values[is_missed]), tolerance)


def _decimal_grid(values: Array) -> Grid:
    """Return the grid of values that were printed to some decimals. A lattice may lie beneath."""
    for gain in 10.0 ** np.arange(_MOST_DECIMALS + 1):
        grid = Grid(gain)
        counts = grid.counts(values)
        if np.abs(counts).max() < spec.MAX_STRUCTURED and (grid.values(counts) == values).all():
            return grid
    raise NoGrid(
        "These floats lie on no ADC grid (they may have been filtered or resampled), so they "
        "cannot be coded without loss. Compress the original counts, or give max_error."
    )


class PredictiveCoder(Coder):
    """Predict each sample in integers, and store what that misses: exactly, or within a bound.

    This is what `lossless=True` runs. A sample is predicted from those before it, from earlier
    beats of the same shape, and from the other leads of its record. Leads that follow from others,
    as III does from I and II, cost next to nothing. Floats that lie on no ADC grid can only be
    deflated, unless they have a `max_error`. Takes rows of any length, and learns nothing.

    Parameters
    ----------
    max_error : float, default=0
        The largest error of any sample, in the unit of the input.
    fs : float, optional
        The sampling rate in Hz, for arrays; Records have their own. Without it 360 is assumed,
        which can only cost bits.
    effort : {"fast", "default", "max"}, default="default"
        As for `ContextCoder`. "max" is also slower to decode.
    joint : bool, default=False
        Whether the rows are the leads of one recording. Those of each record always are.

    Examples
    --------
    >>> from skecg.codecs import PredictiveCoder
    >>> from skecg.datasets import make_ecg
    >>> counts = np.rint(200 * make_ecg(n_leads=2, random_state=0))
    >>> bits = PredictiveCoder(fs=360, joint=True).fit_transform(counts)
    >>> np.array_equal(bits, counts), bits.nbits < 5 * counts.size
    (True, True)
    """

    any_length = True

    def __init__(
        self,
        max_error: float = 0,
        *,
        fs: float | None = None,
        effort: str = "default",
        joint: bool = False,
    ) -> None:
        self.max_error = max_error
        self.fs = fs
        self.effort = effort
        self.joint = joint

    def check_params(self) -> None:
        check_positive("max_error", self.max_error, zero=True)
        check_rate(self.fs, optional=True)
        check_choice("effort", self.effort, EFFORT_NAMES)
        check_choice("joint", self.joint, (True, False))

    def encode(self, frames: Frames) -> Code:
        facts = frames.facts_by_row()
        layout = frames.layout
        bound = 0.0 if layout.quantised else float(self.max_error)  # Indices must not change.
        parts = []
        for rows in layout.recordings(self.joint or layout.joint):
            leads = frames[rows, : layout.lengths[rows.start]]
            fs = facts[rows.start].rate_for_tuning(self.fs)
            options = PredictorOptions(fs, self.effort, beats=layout.bands is None, leads=True)
            bounds = np.full(len(leads), bound)
            is_whole = (leads == np.rint(leads)) & (np.abs(leads) < spec.MAX_STRUCTURED)
            try:
                stored, _ = predict(leads, bounds, leads.dtype, is_whole.all(axis=1), options)
            except NoGrid:
                stored = [RawCode.of(leads)]
            zeros = [] if bound else negative_zeros(leads)
            parts.append((len(leads), WrittenChain.of(*zeros, *stored)))
        return Bundle(tuple(parts))

    def search_space(self, frames: Frames) -> SearchSpace:
        return {} if frames.layout.quantised else {"max_error": step_range(frames)}


def predict(
    leads: Array, bounds: Array, floats: np.dtype, is_integer: Array, options: PredictorOptions
) -> tuple[list[Stored], Array]:
    """Return the parts of a chain that holds each lead to its bound, and what they decode to.

    The leads come back as `floats`, or as integers. They may have gaps, which the parts leave out.
    """
    # 1. Turn each lead into whole counts of a grid.
    choices = [
        choose_grid(lead, bound, floats, is_whole)
        for lead, bound, is_whole in zip(leads, bounds, is_integer, strict=True)
    ]
    grids, exceptions, tolerances = zip(*choices, strict=True)
    counts = np.array(list(map(Grid.counts, grids, _hold_gaps(leads)))).astype(np.int64)

    # 2. Code the counts. Where some may change, `counts` become those that decode.
    parts: list[Stored]
    if any(tolerances):
        parts = [encode_counts(counts, tolerances, options)]
    else:
        parts = _encode_with_structure(counts, options)

    # 3. Lead back from the counts to the values.
    grid_values = GridValues(grids, exceptions)
    if any(grid != Grid(1.0) for grid in grids):
        parts.insert(0, grid_values)
    return parts, grid_values.undo(counts.astype(np.float64), Layout.of_shape(*leads.shape))


def negative_zeros(leads: Array) -> list[Side]:
    """Return the side that restores each -0.0, which no integer stands for, if there is any."""
    is_negative_zero = (leads == 0) & np.signbit(leads)
    return [Gaps.of(is_negative_zero, negative_zero=True)] if is_negative_zero.any() else []


def _hold_gaps(leads: Array) -> Array:
    """Return the leads with each gap at the value before it: that is cheap, and on any lattice."""
    missing = np.isnan(leads)
    if not missing.any():
        return leads
    first_present = missing.argmin(axis=1)[:, None]
    places = np.where(missing, first_present, np.arange(missing.shape[1]))
    return np.take_along_axis(leads, np.maximum.accumulate(places, axis=1), axis=1)


def _encode_with_structure(counts: Array, options: PredictorOptions) -> list[Stored]:
    """Return the sides of any derived leads and lattices, and the lossless code of the rest."""
    sides, rest = take_structure(counts, for_blocks=options.in_blocks is not None)
    if sides and not np.array_equal(_undo(sides, rest, counts.shape), counts):
        raise AssertionError("The structure that was found does not give the samples back.")
    no_tolerances = (0,) * len(rest)
    return [*sides, encode_counts(rest.copy(), no_tolerances, options)]


def _undo(sides: list[Side], values: Array, shape: tuple[int, ...]) -> Array:
    """Return the leads of this `shape` that a decoder would make of `values` and the `sides`."""
    layouts = [Layout.of_shape(*shape)]
    for side in sides:
        layouts.append(side.layout(layouts[-1]))
    return build_frames(values, tuple(layouts), tuple(sides)).restore()
