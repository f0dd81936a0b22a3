"""A chain: the side information of each transformer, then a coder's output, as bytes."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from skecg._core.frames import KINDS, Frames, InPlaceSide, Side, Stored, build_frames
from skecg._core.layout import Layout
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import CorruptFileError, damage, require
from skecg._utils.spec import USER_TAGS

#: What a `Bundle` adds to a chain, at most: a byte for its tag, and one for the number of rows.
BUNDLE_BYTES = 2

Kind = TypeVar("Kind", bound=type[Stored])


class Code(Stored):
    """What a coder stores. It ends a chain.

    Subclasses set `tag` and `stage`, and define `write`, `read` and `decode`.
    """

    #: The last sides of its chain, if it stores those itself; and about the bytes of each.
    inner_sides: tuple[Side, ...] = ()
    inner_sizes: tuple[int, ...] = ()

    def taking_in(self, sides: tuple[Stored, ...]) -> tuple[Stored, ...]:
        """Return the parts of a chain in which these sides come before the code."""
        return *sides, self

    @abstractmethod
    def decode(self, layout: Layout) -> Array:
        """Return the coded matrix, of `layout.shape`."""

    def truncated(self, frames: Frames, bits_a_sample: Array) -> Self:
        """Return the code of `frames` cut to a lower rate. Only an embedded coder's can be."""
        raise ValueError(
            "This bitstream is not embedded, so it cannot be cut; "
            "that of EZWCoder, EmbeddedCoder, SPIHTCoder and ThreeLevelCoder can."
        )


def write_chain(parts: Iterable[Stored]) -> bytes:
    """Return the bytes of some parts: the tag and the fields of each."""
    out = Writer()
    for part in parts:
        out.uint(part.tag)
        if int(part.tag) in spec.USER_TAGS:  # Two packages may have picked one tag.
            out.text(part.stage)
        part.write(out)
    return out.getvalue()


@dataclass(frozen=True)
class WrittenChain:
    """The bytes of a chain, or of its start, with what it takes to read them."""

    data: bytes = b""
    kinds: tuple[type[Stored], ...] = ()
    #: The `foreign_sides` of its parts, in order.
    foreign: tuple[Any, ...] = ()

    @classmethod
    def of(cls, *parts: Stored) -> WrittenChain:
        if parts and isinstance(parts[-1], Code):
            parts = parts[-1].taking_in(parts[:-1])
        kinds = tuple(kind for part in parts for kind in part.kinds())
        foreign = tuple(side for part in parts for side in part.foreign_sides())
        return cls(write_chain(parts), kinds, foreign)

    def __add__(self, rest: WrittenChain) -> WrittenChain:
        data = self.data + rest.data
        return WrittenChain(data, self.kinds + rest.kinds, self.foreign + rest.foreign)

    def __len__(self) -> int:
        return len(self.data)

    def read(self, layout: Layout) -> Chain:
        """Parse the bytes, given the layout of the first part's input."""
        source = Reader(self.data, {int(kind.tag): kind for kind in self.kinds})
        source.foreign = list(self.foreign)
        return Chain.read(source, layout)


def most_values(n_leads: int, n_times: int) -> int:
    """Return the most values that any array may hold while the chain of such leads is decoded."""
    return min(spec.VALUES_A_SAMPLE * n_leads * n_times + spec.SPARE_VALUES, spec.MAX_VALUES)


def _read_tag(source: Reader) -> Any:
    """Return the class that reads the next stage."""
    tag = source.uint()
    kind = source.table.get(tag)
    if tag in spec.USER_TAGS:
        name = source.text()
        if kind is None or kind.stage != name:
            found = f"that tag is {kind.stage}'s here" if kind else "it is not registered"
            raise CorruptFileError(
                f"The data needs the stage {name[:80]!r} (tag {tag}) of another package, but "
                f"{found}. Import the module that registers it with skecg.base.register_stage."
            )
    if kind is None:
        raise CorruptFileError(
            f"The data needs stage number {tag}, which is unknown to this skecg. Upgrade skecg; "
            "if it is up to date, the data is damaged."
        )
    return kind


def _own_matrix(values: Array, maker: Stored) -> Array:
    """Return `values` for changing in place. Another package's stage may have kept them."""
    is_ours = int(maker.tag) < spec.Tag.WINDOWS
    return np.array(values, np.float64, order="C", copy=None if is_ours else True)


@dataclass(frozen=True, eq=False)
class Chain:
    """A chain that has been read, but whose coefficients are not decoded yet."""

    layouts: tuple[Layout, ...]
    sides: tuple[Side, ...]
    code: Code
    sizes: tuple[int, ...]  # Bytes of each side, then of the code.

    @classmethod
    def read(cls, source: Reader, signals: Layout, implied: Any = None) -> Self:
        """Read a chain; or one that is just a code of the `implied` kind, without its tag."""
        sides: list[Side] = []
        layouts = [signals]
        sizes = []
        while True:
            start = source.position
            part = (implied or _read_tag(source)).read(source, layouts[-1])
            size = source.position - start
            if isinstance(part, Code):
                for side in part.inner_sides:
                    layouts.append(side.after(layouts[-1]))
                sizes += [*part.inner_sizes, size - sum(part.inner_sizes)]
                return cls(tuple(layouts), (*sides, *part.inner_sides), part, tuple(sizes))
            sides.append(part)
            sizes.append(size)
            if len(sides) >= spec.MAX_STAGES:
                raise damage(f"it has more than {spec.MAX_STAGES} stages")
            layouts.append(part.after(layouts[-1]))
            source.check_size(*layouts[-1].shape)

    def decode(self) -> Frames:
        """Return the coder's input, as the decoder sees it."""
        return build_frames(self.code.decode(self.layouts[-1]), self.layouts, self.sides)

    def restore(self) -> Array:
        """Return the signals, padded to one length."""
        values = _own_matrix(self.code.decode(self.layouts[-1]), self.code)
        for side, before in zip(self.sides[::-1], self.layouts[-2::-1], strict=True):
            if isinstance(side, InPlaceSide):
                side.undo_in_place(values, before)
            else:
                values = _own_matrix(side.undo(values, before), side)
        return values

    def bits_by_stage(self) -> Counter[str]:
        bits: Counter[str] = Counter()
        for part, _, size in self.walk():
            bits[part.stage] += 8 * size
        return bits

    def walk(self) -> Iterator[tuple[Stored, Layout, int]]:
        """Yield each part, those of bundled chains too, with its input's layout and its bytes."""
        yield from zip(self.sides, self.layouts, self.sizes, strict=False)
        inner = self.code.chains if isinstance(self.code, Bundle) else ()
        yield self.code, self.layouts[-1], self.sizes[-1] - sum(sum(c.sizes) for c in inner)
        for chain in inner:
            yield from chain.walk()


@dataclass(frozen=True, eq=False)
class Bundle(Code):
    """Chains side by side, each of which codes some adjacent rows in its own way."""

    tag = spec.Tag.BUNDLE
    stage = "header"

    parts: tuple[tuple[int, WrittenChain], ...]  # The number of rows, and their chain.
    chains: tuple[Chain, ...] = ()  # Filled in by `read`.

    def kinds(self) -> list[type[Stored]]:
        inner = (kind for _, chain in self.parts for kind in chain.kinds)
        return [type(self), *dict.fromkeys(inner)]

    def foreign_sides(self) -> list[Any]:
        held = [item for _, chain in self.parts for item in chain.foreign]
        models = {item.data: item for item in held if item.tag != spec.Tag.FOREIGN}  # Each once.
        return [*models.values(), *(item for item in held if item.tag == spec.Tag.FOREIGN)]

    def write(self, out: Writer) -> None:
        for n_rows, chain in self.parts:
            out.uint(n_rows)
            out.raw(chain.data)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        source.depth += 1
        require(source.depth <= spec.MAX_BUNDLE_DEPTH, "its stages are nested too deeply")
        parts = []
        chains = []
        row = 0
        while row < len(before.lengths):
            n_rows = source.uint(1, len(before.lengths) - row)
            start = source.position
            chains.append(Chain.read(source, Layout.of_signals(before.lengths[row : row + n_rows])))
            parts.append((n_rows, WrittenChain(source.data[start : source.position])))
            row += n_rows
        source.depth -= 1
        return cls(tuple(parts), tuple(chains))

    def decode(self, layout: Layout) -> Array:
        values = np.zeros(layout.shape)
        row = 0
        for chain in self.chains:
            part = chain.restore()
            values[row : row + len(part), : part.shape[1]] = part
            row += len(part)
        return values


def register_stage(kind: Kind) -> Kind:
    """Let `.skecg` files hold a `Side` or a `Code` of your own. Use it as a class decorator.

    A file stores the class's `tag` and `stage`, and no code: whoever reads the file must first
    import the module that registers the class.

    Parameters
    ----------
    kind : subclass of Side or Code
        Its `tag` must be in `USER_TAGS`, and not be that of another class.

    Returns
    -------
    type
        `kind` itself.
    """
    if not (isinstance(kind, type) and issubclass(kind, Side | Code)):
        raise TypeError(
            "register_stage takes the Side or the Code that a stage stores, not the estimator; "
            f"got {kind!r}."
        )
    tag = getattr(kind, "tag", None)
    name = getattr(kind, "stage", None)
    if not isinstance(name, str) or not name:
        raise ValueError(f"{kind.__name__}.stage must be the name of its estimator; got {name!r}.")
    if not isinstance(tag, int) or tag not in USER_TAGS:
        raise ValueError(
            f"{kind.__name__}.tag must be from {USER_TAGS[0]} to {USER_TAGS[-1]}, since lower "
            f"ones are taken or reserved by skecg; got {tag!r}."
        )
    other = KINDS.get(tag, kind)
    if not same_stage(other, kind):
        raise ValueError(
            f"The tag {tag} is taken by {other.__module__}.{other.__qualname__}; give "
            f"{kind.__name__} another."
        )
    KINDS[tag] = kind
    return kind


def same_stage(first: type[Stored], second: type[Stored]) -> bool:
    """Return whether two classes are one, though a notebook's cell may have defined it twice."""
    names = ((kind.__module__, kind.__qualname__, kind.stage) for kind in (first, second))
    return len(set(names)) == 1
