"""A named array in a file, of whatever format."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeVar

import numpy as np

from skecg._utils.cached import cached_property
from skecg._utils.html import listed
from skecg._utils.typing import Array
from skecg.io._foreign.encoding import decode_text
from skecg.io._foreign.libraries import Refusal

#: Chosen: how deep groups, structs and cells may lie in one another.
DEEPEST = 32
#: Chosen: the bytes that each variable counts for, whatever it holds, against a file's allowance.
BYTES_A_VARIABLE = 256
_SHOWN = 30  # Chosen.

Place = tuple[str, ...]
Index = tuple[slice, ...]
_Key = TypeVar("_Key", bound=Hashable)


class Kind(Enum):
    NUMBERS = auto()
    TEXT = auto()
    OTHER = auto()

    @classmethod
    def of(cls, dtype: np.dtype) -> "Kind":
        return cls.NUMBERS if dtype.kind in "iuf" else cls.TEXT if dtype.kind in "SU" else cls.OTHER


@dataclass(eq=False)
class Variable:
    #: The groups, structs or cells that it lies in, and then its own name.
    place: Place
    shape: tuple[int, ...]
    kind: Kind
    #: Takes a slice for each of the first axes.
    read: Callable[[Index], Array]
    #: An attribute only describes its group or its array.
    is_attribute: bool = False
    #: Whether it is an item of a cell array, whose name is its number.
    is_item: bool = False
    #: Whether its first axis varies fastest, as in MATLAB.
    is_column_major: bool = False
    #: The shape of the pieces that are compressed together, if there are any.
    chunks: tuple[int, ...] | None = None

    @property
    def name(self) -> str:
        return "/".join(self.place)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return len(self.shape) in (1, 2) and max(self.shape) == self.size

    @cached_property
    def values(self) -> Array:
        """All of it, kept for the next time. Texts are strings without padding."""
        values = np.asarray(self.read(()))
        if self.kind != Kind.TEXT:
            return values
        texts = [decode_text(x) if isinstance(x, bytes) else str(x) for x in values.ravel()]
        return np.array([text.strip("\0 ") for text in texts], object)

    def __str__(self) -> str:
        what = {Kind.TEXT: "(text)", Kind.OTHER: "(no numbers)"}.get(self.kind, self.shape)
        return f"{self.name} {what}".strip()


def held(place: Place, values: Array, **marks: bool) -> Variable:
    """Return the variable for values that are in memory."""
    return Variable(place, values.shape, Kind.of(values.dtype), values.__getitem__, **marks)  # type: ignore[arg-type]


def opaque(place: Place) -> Variable:
    """Return the variable for what is neither numbers nor text, so that it can be listed."""
    return held(place, np.array(None))


def grouped(
    variables: Iterable[Variable], key: Callable[[Variable], _Key]
) -> dict[_Key, list[Variable]]:
    groups = defaultdict(list)
    for variable in variables:
        groups[key(variable)].append(variable)
    return groups


def by_group(variables: Iterable[Variable]) -> dict[Place, list[Variable]]:
    """Return the variables by the group, struct or cell that they lie in."""
    return grouped(variables, lambda variable: variable.place[:-1])


def unclear(problem: str, variables: Iterable[Variable]) -> Refusal:
    """Return the error for a file that leaves the choice of its signal open."""
    largest_first = sorted((x for x in variables if not x.is_attribute), key=lambda x: -x.size)
    return Refusal(
        f"{problem}. Its variables are {listed(largest_first, _SHOWN) or 'none'}. Name the "
        "array with variable= (--variable)."
    )
