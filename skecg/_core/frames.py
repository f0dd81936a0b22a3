"""`Frames`, the array that travels between transformers, and its side information."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from skecg._core.layout import Layout
from skecg._core.signals import LeadFacts
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import damage

if TYPE_CHECKING:
    from skecg._entropy.fields import Reader, Writer


#: Every kind that a file may hold, by its tag: skecg's own, and those of `register_stage`.
KINDS: dict[int, type[Stored]] = {}


class Stored(ABC):
    """What one stage writes into a bitstream."""

    #: Its number in the file format. Never changed, never reused.
    tag: ClassVar[int]
    #: The name of the estimator that writes it.
    stage: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        is_own = cls.__module__.startswith("skecg.") and "tag" in vars(cls)
        if is_own and cls.tag < spec.Tag.WINDOWS:
            KINDS[cls.tag] = cls

    def kinds(self) -> list[type[Stored]]:
        """Return the classes that reading this needs."""
        return [type(self)]

    def foreign_sides(self) -> list[Any]:
        """Return what reading this needs besides its bytes: models, and sides of `OnFrames`."""
        return []

    @abstractmethod
    def write(self, out: Writer) -> None:
        """Append the fields."""

    @classmethod
    @abstractmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        """Read and check the fields, given the layout of the stage's input."""


class Side(Stored):
    """All that the inverse of one transformer needs, at its stored precision.

    Subclasses set `tag` and `stage`, and define `write`, `read` and `undo`; also `layout`, if the
    stage changes any shape.
    """

    #: Whether `undo` goes wrong if a padded row is taken for a full one.
    needs_lengths: ClassVar[bool] = True
    #: Whether `undo` does the same at all times.
    is_timeless: ClassVar[bool] = False

    def layout(self, before: Layout) -> Layout:
        """Return the layout of the stage's output, given that of its input."""
        return before

    def after(self, before: Layout) -> Layout:
        """Return `layout`, with the records that no stage changes."""
        layout = self.layout(before)
        if before.records is None and before.facts is None:
            return layout
        return replace(layout, records=before.records, facts=None, moves=None)

    @property
    def keeps_rows(self) -> bool:
        """Whether each row stays one row, whatever its length."""
        return True

    @abstractmethod
    def undo(self, values: Array, before: Layout) -> Array:
        """Return the stage's input, given its output. Must not change `values`."""

    def undo_within(self, values: Array, before: Layout, span: slice) -> Array:
        """Do `undo` for the samples `span` of a chunk that has blocks. `before` is of all of it."""
        own_layout = Layout.of_shape(len(before.lengths), span.stop - span.start)
        return self.within(span, before.width).undo(values, own_layout)

    def within(self, span: slice, width: int) -> Side:
        """Return the side for some samples of rows that have `width` of them, if there is one."""
        if not self.is_timeless:
            raise damage(f"blocks cannot follow {self.stage}")
        return self


class InPlaceSide(Side):
    """A side that keeps the shape, and can be undone without a copy."""

    @abstractmethod
    def undo_in_place(self, values: Array, before: Layout) -> None:
        """Turn the stage's output, a C-ordered matrix of float64, into its input."""

    def undo(self, values: Array, before: Layout) -> Array:
        result = np.array(values, np.float64, order="C")
        self.undo_in_place(result, before)
        return result


class AddedSide(InPlaceSide):
    """A side that is undone by adding a waveform. It keeps that, since an encoder does so often."""

    def waveform(self, before: Layout) -> Array:
        if "_waveform" not in vars(self):
            waves = np.zeros(before.shape)
            self.undo_in_place(waves, before)
            vars(self)["_waveform"] = waves
        return vars(self)["_waveform"]

    def subtracted_from(self, frames: Frames) -> Array:
        return frames.matrix - self.waveform(frames.layout)

    def undo(self, values: Array, before: Layout) -> Array:
        return values + self.waveform(before)


class Frames(np.ndarray):
    """A float matrix with one row per block or beat, and what is needed to undo it.

    From input with three axes, a row has all leads of a record, until a segmenter cuts them up.

    Transformers return `Frames`. Rows that differ in length are padded with zeros. An array
    derived from it (a slice, a sum) is a plain one; `with_values` keeps the extras on purpose.

    Parameters
    ----------
    values : array-like of shape (n_signals, n_times)
        Signals, one to a row.

    Attributes
    ----------
    sides : tuple of Side
        What each stage so far has stored.
    layouts : tuple of Layout
        That before the first stage, and that after each.

    Examples
    --------
    >>> import numpy as np
    >>> from skecg.transformers import BlockSegmenter
    >>> frames = BlockSegmenter(length=4).fit_transform(np.ones((2, 6)))
    >>> frames.lengths, frames.sources
    (array([4, 2, 4, 2]), array([0, 0, 1, 1]))
    """

    __module__ = "skecg"

    # Both are empty in a derived array.
    layouts: tuple[Layout, ...] = ()
    sides: tuple[Side, ...] = ()

    def __new__(cls, values: ArrayLike) -> Frames:
        matrix = np.asarray(values, dtype=np.float64)
        if matrix.ndim != 2 or not matrix.size:
            raise ValueError(f"Frames must be 2-D and not empty; got shape {matrix.shape}.")
        return build_frames(matrix, (Layout.of_shape(*matrix.shape),))

    @property
    def layout(self) -> Layout:
        """What the rows are."""
        return self.layouts[-1] if self.layouts else Layout.of_shape(*self.shape)

    @property
    def matrix(self) -> Array:
        """The values, as a plain array with a row for each frame that shares their memory."""
        return self.view(np.ndarray).reshape(self.layout.shape if self.layouts else self.shape)

    @property
    def lengths(self) -> Array:
        """The number of values in each row, before its padding."""
        return self.layout.lengths.copy()

    @property
    def sources(self) -> Array:
        """The index of the signal that each row comes from."""
        return self.layout.sources.copy()

    @property
    def facts(self) -> list[LeadFacts]:
        """The `name`, `fs`, `unit` and `bits` of each of the `sources`; None where not stated."""
        first = self.layouts[0] if self.layouts else self.layout
        return list(first.facts or [LeadFacts()] * (first.sources[-1] + 1))

    @property
    def bands(self) -> Array | None:
        """Sub-band sizes, lowest band first, of shape (n_rows, n_bands); None if there are none."""
        return None if self.layout.bands is None else self.layout.bands.copy()

    @property
    def stages(self) -> tuple[str, ...]:
        """The stages whose side information is on the stack, first to last."""
        return tuple(side.stage for side in self.sides)

    def with_values(self, values: ArrayLike) -> Frames:
        """Return other `values`, of the same shape, with these frames' side information."""
        matrix = np.asarray(values, dtype=np.float64)
        if matrix.shape != self.shape:
            raise ValueError(f"values must have shape {self.shape}; got {matrix.shape}.")
        return build_frames(matrix, self.layouts, self.sides)

    def by_record(self) -> Frames:
        """Return these frames with a record's leads side by side, if each lead is one row."""
        n_leads = leads_in_a_row(self.layouts, self.sides)
        values = self.matrix.reshape(-1, n_leads * self.layout.width)
        return (
            self if values.shape == self.shape else build_frames(values, self.layouts, self.sides)
        )

    def by_frame(self) -> Frames:
        """Return the frames with a row for each frame again, which undoes `by_record`."""
        is_so = self.shape == self.layout.shape
        return self if is_so else build_frames(self.matrix, self.layouts, self.sides)

    def facts_by_row(self) -> list[LeadFacts]:
        """Return the `facts` of the signal that each row comes from."""
        facts = self.facts
        return [facts[source] for source in self.layout.sources.tolist()]

    def rows(self) -> list[Array]:
        """Return each row, without its padding."""
        return [row[:n] for row, n in zip(self.matrix, self.layout.lengths, strict=True)]

    def push(self, side: Side, values: Array) -> Frames:
        """Return the output of a stage that has made `side` and `values` of these frames."""
        layout = side.after(self.layout)
        if np.shape(values) != layout.shape:
            raise ValueError(
                f"{side.stage} has made an array of shape {np.shape(values)}, but "
                f"{type(side).__name__}.layout says {layout.shape}."
            )
        return build_frames(values, (*self.layouts, layout), (*self.sides, side))

    def pop(self) -> Frames:
        """Return what the last stage was given."""
        values = self.sides[-1].undo(self.matrix, self.layouts[-2])
        return build_frames(values, self.layouts[:-1], self.sides[:-1])

    def restore(self) -> Array:
        """Return the signals that the first stage was given, padded to one length."""
        frames = self
        while frames.sides:
            frames = frames.pop()
        return frames.as_given().matrix

    def with_first_layout(self, **changes: Any) -> Frames:
        """Return these frames with more that is known of the first stage's input."""
        layouts = replace(self.layouts[0], **changes), *self.layouts[1:]
        return build_frames(self.matrix, layouts, self.sides)

    def as_given(self) -> Frames:
        """Return signals with their leads in the order and the units in which they came."""
        layout = self.layout
        if layout.moves is None:
            return self
        order, factors = layout.moves
        back = np.argsort(order)
        given = replace(layout, lengths=layout.lengths[back], facts=None, moves=None)
        return build_frames((self.matrix / factors[:, None])[back], (given,))

    def copy(self, order: Any = "C") -> Any:
        values = self.view(np.ndarray).copy(order)
        return self.with_values(values) if self.layouts and order != "F" else values

    @property  # type: ignore[misc]
    def strides(self) -> tuple[int, ...]:
        return _Strides.of(self)

    def __getitem__(self, key: Any) -> Any:
        return self.view(np.ndarray)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array is self:
            return self
        return array[()] if return_scalar else array.view(np.ndarray)

    def __reduce__(self) -> tuple[Any, ...]:
        return build_frames, (self.view(np.ndarray), self.layouts, self.sides)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return self.__reduce__()

    def __copy__(self) -> Frames:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Frames:
        return self.copy()


class _Strides(tuple[int, ...]):
    """Strides that take the side information along when they are hashed.

    joblib hashes an array by its values, dtype, shape and strides. A Pipeline with `memory=` would
    otherwise take the frames of `2 * X` for those of `X`, once `PANNormalizer` has scaled both.
    """

    extras: tuple[Any, ...]

    @classmethod
    def of(cls, frames: Frames) -> Self:
        strides = cls(frames.view(np.ndarray).strides)
        strides.extras = frames.layouts, frames.sides
        return strides


def build_frames(
    values: Array, layouts: tuple[Layout, ...], sides: tuple[Side, ...] = ()
) -> Frames:
    # NumPy shortens a chain of bases across one subclass but not across two, and `owner_of` has
    # to find this object among the bases of a view.
    frames = np.ascontiguousarray(values, dtype=np.float64).view(Frames).view(Frames)
    frames.layouts = layouts
    frames.sides = sides
    return frames


def sample_bits(frames: Frames, bits_per_sample: float | None) -> Array:
    """Return the size of an input sample of each signal: that which is given, or else its own."""
    return np.array([facts.bits_per_sample(bits_per_sample) for facts in frames.facts], np.float64)


def has_row_for_each_record(layouts: tuple[Layout, ...], sides: tuple[Side, ...]) -> bool:
    """Return whether users see all leads of a record in one row, each in its own columns."""
    records = layouts[0].records
    if records is None or np.ptp(records) or not all(side.keeps_rows for side in sides):
        return False
    return len(layouts[-1].lengths) == records.sum()


def leads_in_a_row(layouts: tuple[Layout, ...], sides: tuple[Side, ...]) -> int:
    """Return how many leads users see in one row, so that the rows are the input's records."""
    records: Any = layouts[0].records
    return int(records[0]) if has_row_for_each_record(layouts, sides) else 1


def owner_of(values: Array) -> Frames | None:
    """Return the `Frames` of which `values` is a whole view, as from `numpy.asarray` or `[:]`."""
    owner: Any = values
    while isinstance(owner, np.ndarray):
        if isinstance(owner, Frames) and owner.layouts:
            alike = owner.shape == values.shape and owner.dtype == values.dtype
            whole = alike and owner.ctypes.data == values.ctypes.data
            return owner if whole and values.flags.c_contiguous else None
        owner = owner.base
    return None


def find_frames(X: Any) -> Frames | None:
    """Return the `Frames` that `X` is, or that `set_output` has wrapped in a DataFrame."""
    if isinstance(X, Frames):
        return X if X.layouts else None
    if is_pandas(X):
        return owner_of(X.to_numpy())
    carried = vars(X).get("skecg_frames") if hasattr(type(X), "skecg_frames") else None
    if carried is None or carried.shape != X.shape:
        return None
    return carried.with_values(X.to_numpy())  # A polars DataFrame, which may have been changed.


def is_pandas(X: Any) -> bool:
    """Return whether `X` is a DataFrame or a Series, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(X, pandas.DataFrame | pandas.Series)
