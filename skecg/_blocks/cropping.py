"""Undoing, in one block, the sides that were made for a whole chunk."""

from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from skecg._core.frames import Side
from skecg._core.layout import Layout
from skecg._core.sample_sides import FlatLeads, FlatStretches, Gaps, Rounding
from skecg._utils.errors import damage
from skecg._utils.typing import Array
from skecg.codecs._internal import DerivedLeads, GridValues, ListedLattices
from skecg.transformers._internal import Hum


def undo_within(side: Side, values: Array, before: Layout, span: slice) -> Array:
    """Return the samples `span` of a stage's input, given those of its output.

    `before` is the layout of the whole input.
    """
    if isinstance(side, Hum):
        return values + side.waveform(before)[:, span]
    own_layout = Layout.of_shape(len(before.lengths), span.stop - span.start)
    return _cropped(side, span, before.width).undo(values, own_layout)


@singledispatch
def _cropped(side: Any, span: slice, width: int) -> Side:
    """Return the side for some samples of rows that have `width` of them."""
    raise damage(f"blocks cannot follow {side.stage}")


@_cropped.register
def _same_at_all_times(side: Rounding | FlatLeads | GridValues, span: slice, width: int) -> Side:
    return side


@_cropped.register
def _gaps(side: Gaps, span: slice, width: int) -> Side:
    return replace(side, edges=_places_within(side.edges, span, width))


@_cropped.register
def _flat_stretches(side: FlatStretches, span: slice, width: int) -> Side:
    spans = _places_within(side.spans, span, width)
    is_inside = spans[:, 0] < spans[:, 1]
    return FlatStretches(spans[is_inside], side.levels[is_inside])


@_cropped.register
def _with_exceptions(side: ListedLattices | DerivedLeads, span: slice, width: int) -> Side:
    rows: Any = [row and row._replace(exceptions=row.exceptions.within(span)) for row in side.rows]
    return type(side)(tuple(rows))


def _places_within(places: Array, span: slice, width: int) -> Array:
    """Return places in a flattened matrix as the nearest ones in that of its columns `span`."""
    rows, columns = np.divmod(places, width)
    length = span.stop - span.start
    return rows * length + np.clip(columns - span.start, 0, length)
