"""Models, which both ends hold beforehand; and numbers that are coded with a model's counters."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from skecg._core.frames import Side
from skecg._core.layout import Layout
from skecg._entropy import stream as streams
from skecg._entropy.fields import Reader, Writer
from skecg._entropy.integers import INTEGER_MODEL, code_in_contexts
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import damage, require
from skecg._utils.process import cached_property

_MOST_AXES = 4
_MODELS: dict[int, type["Model"]] = {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """What a stage has learnt. Its fields are arrays of integers, so they are alike on any CPU."""

    #: That of the side or the code which needs it.
    tag: ClassVar[int]
    n_contexts: ClassVar[int]

    #: For each context of the stage's numbers: the usual one, and counters for the difference.
    centres: Any = None
    counters: Any = None

    def __init_subclass__(cls) -> None:
        _MODELS[cls.tag] = cls

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # No caches.

    def is_sound(self) -> bool:
        """Return whether the fields have shapes and values that the kernels can take."""
        shapes = self.centres.shape, self.counters.shape
        fit = shapes == ((self.n_contexts,), (self.n_contexts * INTEGER_MODEL,))
        return fit and are_counters(self.counters)

    def trained_on(self, examples: Iterable[Array]) -> Self:
        """Return the model with the statistics of these numbers, as `in_contexts` gives them."""
        numbers = np.hstack(list(examples))
        by_context = (numbers[1, numbers[0] == context] for context in range(self.n_contexts))
        centres = np.array([np.median(x) if len(x) else 0 for x in by_context], np.int64)
        counters = streams.counters(self.n_contexts * INTEGER_MODEL)
        code_in_contexts(streams.discarding(), counters, centres, numbers)
        return replace(self, centres=centres, counters=counters)

    @cached_property
    def data(self) -> bytes:
        out = Writer()
        out.uint(self.tag)
        for values in self.__getstate__().values():
            out.uint(values.ndim)
            out.ints(values.shape)
            out.ints(values)
        return out.getvalue()


def are_counters(values: Any) -> bool:
    return not (values >> (spec.COUNTER_BITS + spec.COUNT_BITS)).any()


def models_bytes(models: Iterable[Model]) -> bytes:
    return b"".join(model.data for model in models)


def read_models(data: bytes) -> list[Model]:
    """Return the models that `models_bytes` was given."""
    source = Reader(data, max_values=spec.MAX_MODEL_VALUES)
    models: list[Model] = []
    while source.position < len(data):
        kind = _MODELS.get(source.uint())
        if kind is None or len(models) == spec.MAX_STAGES:
            raise damage("it has a model of no known stage")
        arrays = {}
        for field in fields(kind):
            shape = source.ints(source.uint(1, _MOST_AXES), 0, spec.MAX_MODEL_VALUES).tolist()
            arrays[field.name] = source.ints(math.prod(shape)).reshape(shape)
        models.append(kind(**arrays))
        require(models[-1].is_sound(), "a model has arrays that do not fit each other")
    return models


class Numbers:
    """Writes or reads a stage's numbers, each in its context."""

    def __init__(self, stream: streams.Stream, model: Any) -> None:
        self.stream = stream
        self.model = model
        self._counters = model.counters.copy()

    def code(self, numbers: Array) -> None:
        code_in_contexts(self.stream, self._counters, self.model.centres, numbers)

    def read(self, contexts: Any, low: int = -spec.MAX_LEVEL, high: int = spec.MAX_LEVEL) -> Array:
        numbers = np.zeros((2, np.size(contexts)), np.int64)
        numbers[0] = contexts
        self.code(numbers)
        streams.check_complete(self.stream)
        require(all(low <= x <= high for x in numbers[1].tolist()), "a number is out of range")
        return numbers[1]


def in_contexts(*pairs: tuple[Any, Any]) -> Array:
    """Return as two rows the contexts and the values of some pairs; one context serves a list."""
    values = [np.ravel(own) for _, own in pairs]
    contexts = [np.full(len(own), context) for (context, _), own in zip(pairs, values, strict=True)]
    return np.array([np.concatenate(contexts), np.concatenate(values)], np.int64)


@dataclass(frozen=True, eq=False)
class LearnedSide(Side):
    """Numbers in the contexts of a model. `LearnedCoder` takes them into its own stream."""

    model: Any

    @abstractmethod
    def numbers(self) -> Array:
        """Return all that is stored, as `in_contexts` does."""

    @classmethod
    @abstractmethod
    def of_numbers(cls, numbers: Numbers, before: Layout) -> Self:
        """Read and check those."""

    def foreign_sides(self) -> list[Any]:
        return [self.model]

    def write_into(self, stream: streams.Stream) -> None:
        Numbers(stream, self.model).code(self.numbers())

    def write(self, out: Writer) -> None:
        out.blob(streams.encode(self.write_into, 0))

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        return cls.of_numbers(Numbers(streams.reader(source.blob()), source.held(cls.tag)), before)
