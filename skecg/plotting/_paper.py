"""Leads on the grid of ECG paper, where a second is 25 mm and a millivolt 10 mm."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skecg._utils.typing import Array
from skecg.plotting._axes import get_axes

# The sides of a large square, which holds five by five small ones.
_SQUARE_SECONDS = 0.2
_SQUARE_MILLIVOLTS = 0.5
_SMALL_SQUARES = 5

# All are chosen.
_MOST_ROWS = 6  # The limb leads stand beside the chest leads.
_LEAST_SQUARES = 3  # In height.
_MOST_RULED_SQUARES = 150  # More in a row are too fine to see, and slow to draw.
_FIGURE_WIDTH = 13  # Inches, as are the next three.
_MARGIN = 1.1
_TITLE_HEIGHT = 0.2
_TALLEST_FIGURE = 20
_RULING = "#e8a0a0"


class Strip(NamedTuple):
    """One lead and its reconstruction."""

    label: str
    x: Array
    x_hat: Array
    #: Only a lead in "mV" gets the grid.
    unit: str | None


def draw_on_paper(strips: Sequence[Strip], time: Array, seconds: float, ax: Any) -> Array:
    """Draw so many `seconds` of each strip, and return its axes. New ones go down the columns."""
    n_columns = 1 if len(strips) <= _MOST_ROWS else 2
    n_rows = math.ceil(len(strips) / n_columns)
    ranges = list(map(_range_in_squares, strips))
    heights = [max(high - low for low, high in ranges[row::n_rows]) for row in range(n_rows)]
    if ax is None:
        square = (_FIGURE_WIDTH - _MARGIN) / n_columns * _SQUARE_SECONDS / seconds
        height = square * sum(heights) + n_rows * _TITLE_HEIGHT + _MARGIN
        size = _FIGURE_WIDTH, min(height, _TALLEST_FIGURE)
        grid = get_axes(None, (n_rows, n_columns), size, height_ratios=heights)
        ax, unused = np.split(grid.T.ravel(), [len(strips)])
        for axes in unused:
            axes.set_visible(False)
    all_axes = get_axes(ax, (len(strips), 1), (0, 0))[:, 0]
    for number, (axes, strip) in enumerate(zip(all_axes, strips, strict=True)):
        axes.plot(time, strip.x, color="0.1", linewidth=1.3, label="Original")
        axes.plot(time, strip.x_hat, color="C0", linewidth=0.7, label="Reconstruction")
        axes.set_xlim(time[0], time[0] + seconds)
        axes.set_ylabel(strip.unit or "", parse_math=False)
        axes.set_title(strip.label, loc="left", size="small", pad=2, parse_math=False)
        if strip.unit == "mV":
            low = ranges[number][0] - (heights[number % n_rows] - np.ptp(ranges[number])) // 2
            _rule(axes, low, low + heights[number % n_rows])
        if number % n_rows == n_rows - 1 or number == len(strips) - 1:
            axes.set_xlabel("Time (s)")
            axes.tick_params(labelbottom=True)
    return all_axes


def _range_in_squares(strip: Strip) -> tuple[int, int]:
    """Return the lines of the grid below and above a strip."""
    values = np.concatenate([strip.x, strip.x_hat])
    values = values[np.isfinite(values)]
    if strip.unit != "mV" or not len(values):
        return 0, _LEAST_SQUARES
    low = math.floor(values.min() / _SQUARE_MILLIVOLTS)
    return low, max(math.ceil(values.max() / _SQUARE_MILLIVOLTS), low + _LEAST_SQUARES)


def _rule(axes: Any, low: int, high: int) -> None:
    """Give the axes so many squares in height, and draw the grid."""
    start, stop = axes.get_xlim()
    bottom = low * _SQUARE_MILLIVOLTS
    top = high * _SQUARE_MILLIVOLTS
    if max((stop - start) / _SQUARE_SECONDS, high - low) <= _MOST_RULED_SQUARES:
        axes.set_aspect(_SQUARE_SECONDS / _SQUARE_MILLIVOLTS)
        for n_parts, width in ((_SMALL_SQUARES, 0.2), (1, 0.7)):
            style = {"color": _RULING, "linewidth": width, "zorder": 0}
            axes.vlines(_multiples(_SQUARE_SECONDS / n_parts, start, stop), bottom, top, **style)
            axes.hlines(_multiples(_SQUARE_MILLIVOLTS / n_parts, bottom, top), start, stop, **style)
    axes.set_ylim(bottom, top)
    axes.locator_params(axis="y", nbins=4, steps=[1, 2, 5, 10])


def _multiples(step: float, low: float, high: float) -> Array:
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
