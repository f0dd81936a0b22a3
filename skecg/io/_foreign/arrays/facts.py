"""The small variables that describe a signal: its rate, gain, unit and names."""

import re
from collections import defaultdict
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache

from skecg.io._foreign.arrays import names
from skecg.io._foreign.arrays.variables import Kind, Place, Variable, grouped

#: Chosen: the values from which an array may be a signal, whatever its name says.
FEWEST_TELLING = 256
_MOST_WORDS = 6  # Chosen, of a name.

# The rate of a filter, or the unit of a time or of a patient's weight, is not the signal's.
_OTHER_MATTER = re.compile(r"filt|notch|pass|mains|time|^ann|event|patient|subject|video|audio")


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
    words = names.words_of(name)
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
    return grouped(variables, lambda variable: names.key_of(names.own_name(variable)))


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
                for topic, subject in _topics(names.own_name(variable)):
                    self._found[owner, topic, subject].append(variable)

    def about(self, signal: Variable, topic: Topic, kind: Kind | None = None) -> list[Variable]:
        """Return the nearest variables that state this of a signal, in the order of the file."""
        name = signal.place[-1] if signal.place else ""
        subjects = [names.key_of(name), names.series_of(names.own_name(signal))]
        if names.is_ecg(name) or not names.is_channel(name):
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
        sibling = variable.place[:-1], Topic.UNIT, names.key_of(variable.place[-1])
        found = self._found.get(attribute) or self._found.get(sibling) or []
        return next((x.values[0] for x in found if x.kind == Kind.TEXT), None)
