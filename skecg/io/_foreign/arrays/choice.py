"""Which of a file's arrays are signals, and which are the small ones that describe those."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from enum import Enum
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skecg._core.record import MOST_LEADS
from skecg._utils.arrays import Array
from skecg._utils.display import listed
from skecg.io._foreign.arrays.variables import (
    Kind,
    Place,
    Variable,
    by_group,
    grouped,
    is_channel,
    is_derived,
    is_ecg,
    is_general,
    is_recording,
    is_sample_count,
    key_of,
    own_name,
    series_of,
    telling_name,
    unclear,
    words_of,
)
from skecg.io._foreign.scales import are_whole
from skecg.io._foreign.text.timing import is_regular

#: The values from which an array may be a signal, whatever its name says.
FEWEST_TELLING = 256
_MOST_WORDS = 6  # Of a name.

# The rate of a filter, or the unit of a time or of a patient's weight, is not the signal's.
_OTHER_MATTER = re.compile(r"filt|notch|pass|mains|time|^ann|event|patient|subject|video|audio")

# An array with a value for each beat is over this many times smaller than the signal.
_LEAST_SIZE_RATIO = 20
_MOST_CLASSES = 16
_MOST_AXES = 3
_SHOWN = 6

# What the name of an array says for it, from the least to the most.
_UNNAMED, _NAMED_SIGNAL, _NAMED_ECG = range(3)

Arrays = list[Variable]


class Topic(Enum):
    """What a variable may state, with the names for it in lower case and without signs."""

    RATE = (
        r"(f?s(amp(le|les|ling)?)?(rate|freq(uency)?)|fs|sf|sr|fsamp(le|ling)?"
        r"|samplespersec(ond)?|freq(uency)?(of)?sampl\w*)(in)?(hz)?"
    )
    #: It may as well be that of a filter, of the mains or of the heart.
    FREQUENCY = r"(freq(uency)?|rate)(hz)?|hz"
    INTERVAL = r"isi|dt|ts|(sampl(e|ing))?(interval|period)"
    UNIT = r"units?"
    NAMES = (
        r"labels?|leads?|channels?|names?|titles?|desc(ription)?s?"
        r"|(lead|ch|chan|channel|sig|signal)(names?|labels?|order)"
    )
    #: Counts in one unit.
    GAIN = r"(adc)?gains?"
    #: Units in one count.
    STEP = r"(scale|scaling|conversion)(factor)?|multiplier|lsb"
    #: NWB's two factors, which hold for any values. The first is an attribute of the array.
    CONVERSION = r"conversion"
    CHANNEL_CONVERSION = r"channelconversion"
    BASELINE = r"baselines?"
    ADC_ZERO = r"adczeros?"
    #: What is added to the scaled counts, by netCDF's convention.
    ORIGIN = r"addoffset"
    #: It may be in counts or in units, and be added or taken away.
    OFFSET = r"offsets?"
    BITS = r"adc(res(olution)?|bits)"
    FILL = r"fillvalue|missingvalue"
    START = r"start(date)?time|start|datetime"
    IDENTIFIER = r"((exam|ecg|record(ing)?|rec|study)?ids?|record(ing)?(name)?s?)"


@lru_cache(maxsize=256)
def _topics(name: str) -> list[tuple[Topic, str]]:
    """Return what a name may state, each with what it is said of: a rate of "ecg", for "ecg_fs"."""
    words = words_of(name)
    readings: list[tuple[list[str], list[str]]] = [(words, [])]
    for i in range(1, min(len(words), _MOST_WORDS)):
        readings += [(words[i:], words[:i]), (words[:i], words[i:])]
    return [
        (topic, "".join(subject_words))
        for topic_words, subject_words in readings
        for topic in Topic
        if re.fullmatch(topic.value, "".join(topic_words))
    ]


def describes(variable: Variable) -> bool:
    """Return whether an array of numbers is a rate, a gain or the like, and no signal."""
    topics = {topic for topic, subject in _topics(variable.place[-1]) if not subject}
    is_small = variable.size < FEWEST_TELLING
    return Topic.RATE in topics or (is_small and bool(topics - {Topic.NAMES, Topic.IDENTIFIER}))


def by_name(variables: Iterable[Variable]) -> dict[str, list[Variable]]:
    """Group the items of a cell, or one field of several structs. Each group is one statement."""
    return grouped(variables, lambda variable: key_of(own_name(variable)))


class Facts:
    """Finds the variables that lie nearest to a signal, and state something of it.

    A variable describes the signals of the nearest group around it that has any. So the fields of a
    struct "header" describe the signal beside that, but the rate of one record is not another's.
    """

    def __init__(self, variables: list[Variable], signals: Iterable[Variable]) -> None:
        arrays = {x.place for x in variables if not x.is_attribute}
        large = (x for x in variables if x.kind == Kind.NUMBERS and x.size >= FEWEST_TELLING)
        places = {x.place for x in (*signals, *large)}
        with_signals = {place[:depth] for place in places for depth in range(len(place))}
        self._found: dict[tuple[Place, Topic, str], list[Variable]] = defaultdict(list)
        for variable in variables:
            if variable.place[-2:] == ("starting_time", "rate"):  # As NWB states it.
                self._found[variable.place[:-2], Topic.RATE, ""].append(variable)
            owner = variable.place[:-1]
            while owner and owner not in with_signals and owner not in arrays:
                owner = owner[:-1]
            between = variable.place[len(owner) : -1]
            if _OTHER_MATTER.search("/".join(between).lower()):
                continue
            if variable.size and variable.kind != Kind.OTHER:
                for topic, subject in _topics(own_name(variable)):
                    self._found[owner, topic, subject].append(variable)

    def about(self, signal: Variable, topic: Topic, kind: Kind | None = None) -> list[Variable]:
        """Return the nearest variables that state this of a signal, in the order of the file."""
        name = signal.place[-1] if signal.place else ""
        subjects = [key_of(name), series_of(own_name(signal))]
        if is_ecg(name) or not is_channel(name):
            subjects += ["ecg", "ekg", "signal", "sig", "data"]
        for depth in reversed(range(len(signal.place) + 1)):
            for subject in [*filter(None, subjects), ""]:
                found = self._found.get((signal.place[:depth], topic, subject), [])
                found = [x for x in found if x is not signal and kind in (None, x.kind)]
                if found:
                    nearest = min(len(x.place) - x.is_item for x in found)
                    return [x for x in found if len(x.place) - x.is_item == nearest]
        return []

    def has_attribute(self, variable: Variable, topic: Topic) -> bool:
        return bool(self._found.get((variable.place, topic, "")))

    def unit_of(self, variable: Variable) -> str | None:
        """Return the unit that is stated of this very variable, such as a time."""
        attribute = variable.place, Topic.UNIT, ""
        sibling = variable.place[:-1], Topic.UNIT, key_of(variable.place[-1])
        found = self._found.get(attribute) or self._found.get(sibling) or []
        return next((x.values[0] for x in found if x.kind == Kind.TEXT), None)


class Choice(NamedTuple):
    #: The arrays of each recording. One with an axis of records stands for many.
    recordings: list[Arrays]
    #: Vectors that only rise, as times do.
    clocks: Arrays
    #: The other arrays that may be signals too, and that the user has not ruled out.
    left_out: Arrays


def choose(variables: Arrays, wanted: str | None) -> Choice:
    """Return the signals among the `variables`, or among those that `wanted` names."""
    arrays, groups = _named(variables, wanted) if wanted else ([], variables)
    if arrays and not groups:
        scopes = {array.place[:-1] for array in arrays}
        lengths = {length for array in arrays for length in array.shape}
        beside = (x for x in variables if x.place[:-1] in scopes and x.size in lengths)
        clocks = [x for x in beside if _may_be_signal(x) and _is_clock(x)]
        return Choice(_as_asked(arrays, wanted or ""), clocks, [])
    candidates = [x for x in arrays + groups if _may_be_signal(x) and not describes(x)]
    by_clock = grouped(candidates, _is_clock)
    signals = _signals(by_clock[False], variables)
    recordings = _recordings(signals)
    if recordings is None:
        raise unclear(f"{listed((x.name for x in signals), _SHOWN)} may each be the ECG", variables)
    return Choice(recordings, by_clock[True], _left_out(by_clock[False], signals))


def _left_out(arrays: Arrays, signals: Arrays) -> Arrays:
    """Return the other arrays that are as long as a lead, or that are channels of their own."""
    shortest = min(max(x.shape) if len(x.shape) < _MOST_AXES else x.size for x in signals)
    taken = set(signals)
    others = (x for x in arrays if x not in taken)
    return [
        x for x in others if x.size >= shortest or (x.size >= FEWEST_TELLING and _is_channel(x))
    ]


def rises(values: Array) -> bool:
    return len(values) > 1 and (bool((values[1:] > values[:-1]).all()) or is_regular(values * 1.0))


def _may_be_signal(variable: Variable) -> bool:
    is_array = variable.kind == Kind.NUMBERS and not variable.is_attribute
    return is_array and variable.size > 1 and len(variable.shape) <= _MOST_AXES


def _is_clock(array: Variable) -> bool:
    return array.is_vector and (is_sample_count(array.place[-1]) or rises(array.read(()).ravel()))


def _has_classes(array: Variable) -> bool:
    """Return whether a vector takes only a few whole values, as labels and flags do."""
    if not array.is_vector or array.size < FEWEST_TELLING:
        return False
    values = np.unique(array.read(()))
    return len(values) <= _MOST_CLASSES and are_whole(values)


def _named(variables: Arrays, wanted: str) -> tuple[Arrays, Arrays]:
    """Return the arrays that `wanted` names, and the variables in the groups that it names."""
    own = [x for x in variables if not x.is_attribute]
    places = {x: _steps(x.name) for x in own}
    is_one_name = any(x.name == wanted for x in own)
    arrays = []
    groups = []
    for text in [wanted] if is_one_name else wanted.split(","):
        pattern = _steps(text)
        whole = [x for x in own if _matches(places[x], pattern)]
        inside = [x for x in own if _matches(places[x][:-1][: len(pattern)], pattern)]
        by_end = [x for x in own if _matches(places[x][-len(pattern) :], pattern)]
        if not (whole or inside or by_end):
            raise unclear(f"it has no variable {text.strip()!r}", variables)
        arrays += whole or ([] if inside else by_end)
        groups += [] if whole else inside
    for array in arrays:
        if not _may_be_signal(array):
            raise unclear(f"{array.name} is no array of numbers with up to three axes", variables)
    return arrays, groups


def _steps(name: str) -> Place:
    """Return the names in "a/b", or in MATLAB's "a.b{2}"."""
    return tuple(filter(None, re.split(r"[/.{}()]", name.strip())))


def _matches(place: Place, pattern: Place) -> bool:
    pairs = zip(place, pattern, strict=False)
    return len(place) == len(pattern) and all(a == b or fnmatchcase(a, b) for a, b in pairs)


def _as_asked(arrays: Arrays, wanted: str) -> list[Arrays]:
    """Take arrays that are listed as leads, and those that match one pattern as recordings."""
    return [arrays] if "," in wanted else [[array] for array in arrays]


def _family(array: Variable) -> Hashable:
    """Return what the arrays of a series share: "ch1" and "ch2", or "a/ecg" and "b/ecg"."""
    return len(array.place), series_of(own_name(array))


def _signals(arrays: Arrays, variables: Arrays) -> Arrays:
    """Return the arrays with the best evidence in their sizes, their names and their values."""
    families = list(grouped(arrays, _family).values())
    if len(families) > 1:
        families = [family for family in families if not _is_about_a_signal(family)]
    if not families:
        raise unclear("it holds no array that is clearly a recording", variables)
    sizes = [max(array.size for array in family) for family in families]
    large = [
        x for x, size in zip(families, sizes, strict=True) if _LEAST_SIZE_RATIO * size > max(sizes)
    ]
    best = max(map(_rank, large))
    # A small array that is called an ECG, beside a large one that is not, leaves two readings.
    rivals = [x for x, size in zip(families, sizes, strict=True) if size >= FEWEST_TELLING]
    chosen = [x for x in large if _rank(x) == best]
    if best < _NAMED_ECG:
        chosen += [x for x in rivals if _rank(x) == _NAMED_ECG]
    signals = {array for family in chosen for array in family}
    lengths = {(array.place[:-1], max(array.shape)) for array in signals}
    for array in arrays:
        is_beside = array.is_vector and (array.place[:-1], array.size) in lengths
        if is_beside and _is_channel(array):
            signals.add(array)
    return [array for array in arrays if array in signals]


def _rank(family: Arrays) -> int:
    if any(is_ecg(telling_name(array)) for array in family):
        return _NAMED_ECG
    return _NAMED_SIGNAL if is_general(own_name(family[0])) else _UNNAMED


def _is_about_a_signal(family: Arrays) -> bool:
    """Return whether arrays hold labels, beats or the like. A flat lead is one that was off."""
    if is_derived(own_name(family[0])):
        return True
    if _rank(family) == _NAMED_ECG:
        return False
    lie_in_such = all(any(map(is_derived, array.place)) for array in family)
    return lie_in_such or all(map(_has_classes, family))


def _is_channel(array: Variable) -> bool:
    return is_channel(array.place[-1])


def _recordings(signals: Arrays) -> list[Arrays] | None:
    """Return the arrays of each recording, or None if it is not clear how they belong together."""
    scopes = list(by_group(signals).values())
    if len(scopes) > 1 and _are_structs_of_channels(signals):
        return [signals]
    if len({frozenset(map(_family, arrays)) for arrays in scopes}) > 1:
        return None
    recordings = []
    for arrays in scopes:
        if _are_leads(arrays):
            recordings.append(arrays)
        elif len(set(map(_family, arrays))) == 1:
            recordings += [[array] for array in arrays]
        else:
            return None
    return recordings


def _are_structs_of_channels(arrays: Arrays) -> bool:
    """Return whether these are vectors such as "I/values" and "II/values", side by side."""
    structs = [array.place[:-1] for array in arrays]
    are_channels = all(struct and is_channel(struct[-1]) for struct in structs)
    are_siblings = len({struct[:-1] for struct in structs}) == 1
    are_apart = len(set(structs)) == len(arrays)
    return are_channels and are_siblings and are_apart and all(x.is_vector for x in arrays)


def _are_leads(arrays: Arrays) -> bool:
    """Return whether some arrays of one group were recorded together."""
    vectors = [array for array in arrays if array.is_vector]
    tables = [array for array in arrays if not array.is_vector]
    if len(arrays) == 1:
        return True
    if len(tables) > 1 or len(vectors) > MOST_LEADS or len({max(x.shape) for x in arrays}) > 1:
        return False
    if any(len(table.shape) > 2 for table in tables):
        return False
    if all(map(_is_channel, vectors)):
        return not any(is_recording(array.place[-1]) for array in vectors)
    is_one_series = not tables and len(set(map(_family, vectors))) == 1
    is_numbered = not vectors[0].is_item and not series_of(vectors[0].place[-1])
    return is_one_series and not is_numbered and not is_recording(own_name(vectors[0]))
