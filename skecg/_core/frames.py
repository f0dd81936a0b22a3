"""`Frames`, the array that travels between transformers, and its side information."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from skecg._core.layout import Layout
from skecg._utils.typing import Array

if TYPE_CHECKING:
    from skecg._entropy.fields import Reader, Writer


class Stored(ABC):
    """What one stage writes into a bitstream."""

    #: Its number in the file format. Never changed, never reused.
    tag: ClassVar[int]
    #: The stage that writes it.
    stage: ClassVar[str]

    @abstractmethod
    def write(self, out: Writer) -> None:
        """Append the fields."""

    @classmethod
    @abstractmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        """Read and check the fields, given the layout of the stage's input."""


class Side(Stored):
    """All that the inverse of one transformer needs, at its stored precision."""

    def layout(self, before: Layout) -> Layout:
        """The layout of the stage's output, given that of its input."""
        return before

    @abstractmethod
    def undo(self, values: Array, before: Layout) -> Array:
        """The stage's input, given its output. Must not change `values`."""


class Frames(np.ndarray):
    """A float matrix with one row per block or beat, and what is needed to undo it.

    Transformers return `Frames`. Rows that differ in length are padded with zeros. An array
    derived from it (a slice, a sum) is a plain one; `with_values` keeps the extras on purpose.

    Parameters
    ----------
    values : array-like of shape (n_signals, n_times)
        Signals, one to a row.

    Examples
    --------
    >>> import numpy as np
    >>> from skecg.transformers import BlockSegmenter
    >>> frames = BlockSegmenter(length=4).fit_transform(np.ones((2, 6)))
    >>> frames.lengths, frames.sources
    (array([4, 2, 4, 2]), array([0, 0, 1, 1]))
    """

    __module__ = "skecg"

    # The layout before the first stage, and after each; empty in a derived array.
    _layouts: tuple[Layout, ...] = ()
    _sides: tuple[Side, ...] = ()

    def __new__(cls, values: ArrayLike) -> Frames:
        matrix = np.asarray(values, dtype=np.float64)
        if matrix.ndim != 2 or not matrix.size:
            raise ValueError(f"Frames must be 2-D and not empty; got shape {matrix.shape}.")
        return cls._build(matrix, (Layout.of_shape(*matrix.shape),))

    @staticmethod
    def _build(values: Array, layouts: tuple[Layout, ...], sides: tuple[Side, ...] = ()) -> Frames:
        # NumPy shortens a chain of bases across one subclass but not across two, and
        # `find_frames` has to find this object among the bases of a DataFrame's values.
        frames = np.ascontiguousarray(values, dtype=np.float64).view(Frames).view(Frames)
        frames._layouts, frames._sides = layouts, sides
        return frames

    @property
    def _layout(self) -> Layout:
        return self._layouts[-1] if self._layouts else Layout.of_shape(*self.shape)

    @property
    def _values(self) -> Array:
        return self.view(np.ndarray)

    @property
    def lengths(self) -> Array:
        """The number of values in each row, before its padding."""
        return self._layout.lengths.copy()

    @property
    def sources(self) -> Array:
        """The index of the signal that each row comes from."""
        return self._layout.sources.copy()

    @property
    def bands(self) -> Array | None:
        """Sub-band sizes, lowest band first, of shape (n_rows, n_bands); None if there are none."""
        return None if self._layout.bands is None else self._layout.bands.copy()

    @property
    def stages(self) -> tuple[str, ...]:
        """The stages whose side information is on the stack, first to last."""
        return tuple(side.stage for side in self._sides)

    def with_values(self, values: ArrayLike) -> Frames:
        """Return other `values`, of the same shape, with these frames' side information."""
        matrix = np.asarray(values, dtype=np.float64)
        if matrix.shape != self.shape:
            raise ValueError(f"values must have shape {self.shape}; got {matrix.shape}.")
        return self._build(matrix, self._layouts, self._sides)

    def _rows(self) -> list[Array]:
        """Each row, without its padding."""
        return [row[:n] for row, n in zip(self._values, self._layout.lengths, strict=True)]

    def _push(self, side: Side, values: Array) -> Frames:
        layouts = (*self._layouts, side.layout(self._layout))
        return self._build(values, layouts, (*self._sides, side))

    def _pop(self) -> Frames:
        values = self._sides[-1].undo(self._values, self._layouts[-2])
        return self._build(values, self._layouts[:-1], self._sides[:-1])

    def _signals(self) -> Frames:
        """What the first stage was given."""
        frames = self
        while frames._sides:
            frames = frames._pop()
        return frames

    def _restore(self) -> Array:
        """The signals that the first stage was given, padded to one length."""
        return self._signals()._values

    def __getitem__(self, key: Any) -> Any:
        return self._values[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array is self:
            return self
        return array[()] if return_scalar else array.view(np.ndarray)

    def __reduce__(self) -> tuple[Any, ...]:
        return Frames._build, (self._values, self._layouts, self._sides)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return self.__reduce__()

    def __deepcopy__(self, memo: Any) -> Frames:
        return self.with_values(self._values.copy())


def find_frames(X: Any) -> Frames | None:
    """Return the `Frames` that `X` is, or that `set_output` has wrapped in a DataFrame."""
    if isinstance(X, Frames):
        return X if X._layouts else None
    if not hasattr(X, "iloc"):
        return None
    values = owner = X.to_numpy()
    while isinstance(owner, np.ndarray):
        if isinstance(owner, Frames) and owner._layouts:
            whole = owner.shape == values.shape and owner.ctypes.data == values.ctypes.data
            return owner if whole and values.flags.c_contiguous else None
        owner = owner.base
    return None
