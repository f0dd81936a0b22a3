"""A named array in a file of whatever format, and what its name says about it."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeVar

import numpy as np

from skecg._core.vocabulary import is_standard_name, names_ecg_lead, names_no_waveform
from skecg._utils.arrays import Array
from skecg._utils.display import listed
from skecg._utils.process import cached_property
from skecg.io._foreign.base import Refusal, decode_text

#: How deep groups, structs and cells may lie in one another.
DEEPEST = 32
#: The bytes that each variable counts for, whatever it holds, against a file's allowance.
BYTES_A_VARIABLE = 256
_SHOWN = 30

Place = tuple[str, ...]
Index = tuple[slice, ...]
_Key = TypeVar("_Key", bound=Hashable)

# Any signal may be called so.
_GENERAL = re.compile(r"data|sig|signals?|val|values?|samples|waveforms?|tracings?|y|x")
# What is computed from a signal, or said of it.
_DERIVED = re.compile(
    r"labels?|class(es)?|targets?|r?peaks?|qrs|ann|anno|rr|rri|ibi|hr|hrv|ids?|idx|index|indices"
    r"|masks?|quality|sqi|features?|medians?|templates?|avg|average|mean|baseline|locs?|pos|onsets?"
    r"|support|previews?|thumbnails?"
)
# These are standard words, but of a version of a signal or of notes on it.
_NO_CHANNEL = re.compile(r"raw|filtered|ref|mod|labels?|annotations?|timestamp")
_RECORDING = re.compile(
    r"rec|records?|recordings?|subj(ects?)?|patients?|pat|exams?|trials?|sessions?|seg(ments?)?"
    r"|epochs?|ecgs|s|p"
)
_ECG = re.compile(r"e[ck]g|^leads?$")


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


def words_of(name: str) -> list[str]:
    """Return the words and numbers in "sampleRate", "ECGData" or "lead_2", in lower case."""
    whole = re.sub(r"(?i)(?<![a-z])av[rlf](?![a-z])|(?<![a-z])[mu]v$", lambda x: x[0].lower(), name)
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", whole)]


def key_of(name: str) -> str:
    """Return a name without its case, and without the signs between its words."""
    return re.sub(r"[\W_]", "", name.lower())


def series_of(name: str) -> str:
    """Return `key_of` a name without its numbers, which the members of a series share."""
    return re.sub(r"\d", "", key_of(name))


def own_name(variable: Variable) -> str:
    """Return the last name in a variable's place that is no mere number, if there is one."""
    return next(filter(series_of, reversed(variable.place)), "")


def telling_name(variable: Variable) -> str:
    """Return the name that says what a signal is: "ECG" of "ECG/values"."""
    names = [name for name in variable.place if series_of(name)]
    if len(names) > 1 and is_general(names[-1]):
        return names[-2] if is_channel(names[-2]) or is_ecg(names[-2]) else names[-1]
    return own_name(variable)


def is_general(name: str) -> bool:
    return bool(_GENERAL.fullmatch(series_of(name)))


def is_ecg(name: str) -> bool:
    is_lead = names_ecg_lead(name) and not is_general(name) and key_of(name) != "z"
    return is_lead or any(map(_ECG.search, words_of(name)))


def is_derived(name: str) -> bool:
    return names_no_waveform(name) or any(map(_DERIVED.fullmatch, words_of(name)))


def is_channel(name: str) -> bool:
    """Return whether this is the name of one channel among others, such as "V2" or "resp"."""
    words = words_of(name)
    if not series_of(name) or any(map(_NO_CHANNEL.fullmatch, words)):
        return False
    if _GENERAL.fullmatch(key_of(name)):
        return key_of(name) in ("x", "y")  # Frank's leads.
    return is_standard_name(name) or is_standard_name(" ".join(words))


def is_sample_count(name: str) -> bool:
    """Return whether this is the name of a sensor's own count of its samples, which may wrap."""
    return bool(re.fullmatch(r"n?seq(uence)?(number|no|nr)?", key_of(name)))


def is_recording(name: str) -> bool:
    """Return whether this is a name such as "rec12" or "patients"."""
    return bool(_RECORDING.fullmatch(series_of(name)))
