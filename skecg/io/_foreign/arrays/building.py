"""From the variables of a file to its recordings."""

from functools import partial
from pathlib import Path

from skecg._core.record import Record
from skecg._utils.errors import warn_of_result
from skecg._utils.html import listed
from skecg.io._foreign.arrays.axes import LEADS, RECORDS, find_axes, split_axes
from skecg.io._foreign.arrays.choice import choose
from skecg.io._foreign.arrays.facts import Facts, Topic
from skecg.io._foreign.arrays.leads import Describer
from skecg.io._foreign.arrays.signals import Rows, Signal
from skecg.io._foreign.arrays.variables import Variable, by_group
from skecg.io._foreign.base import Part, ReadOptions, stem_of
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.libraries import Refusal, parsing

_SHOWN = 6  # Chosen.


class NamedArrays:
    """The recordings among the variables of one file."""

    def __init__(
        self, path: Path, variables: list[Variable], options: ReadOptions, name: str, title: str
    ) -> None:
        self._path = path
        self._format = name
        self._title = title
        wanted, stated_axes = split_axes(options.variable)
        choice = choose(variables, wanted)
        self._left_out = choice.left_out
        self._facts = Facts(variables, (x for arrays in choice.recordings for x in arrays))
        self._describer = Describer(self._facts, by_group(choice.clocks), options)
        beside = by_group(variables)
        self._recordings = [
            [
                Signal(x, find_axes(x, stated_axes, self._facts, beside[x.place[:-1]]))
                for x in arrays
            ]
            for arrays in choice.recordings
        ]
        if any(len(x) > 1 and any(signal.is_stack for signal in x) for x in self._recordings):
            raise Refusal("an array of several records cannot be one lead among others.")

    def parts(self) -> list[Part]:
        if self._left_out:
            warn_of_result(
                f"{self._path}: {listed(self._left_out, _SHOWN)} is left out, as no part of the "
                "ECG; variable= (--variable) names the arrays to read, with commas between."
            )
        parts = []
        for signals, label in zip(self._recordings, self._labels(), strict=True):
            first = signals[0]
            is_one_of_several = len(self._recordings) > 1
            choice = str(first.array if len(signals) == 1 else label) if is_one_of_several else ""
            key, identifiers = self._identifiers(first)
            for index in range(first.length(RECORDS)):
                number = str(index) if first.is_stack and is_one_of_several else ""
                name = "/".join(filter(None, [label, identifiers[index] if key else number]))
                comments = [f"{key}: {identifiers[index]}"] if key else []
                parts.append(Part(name, partial(self._read, signals, index, comments), choice))
        return parts

    def _labels(self) -> list[str]:
        """Return what tells each recording from the others: its group, or its array."""
        if len(self._recordings) == 1:
            return [""]
        places = [signals[0].array.place for signals in self._recordings]
        are_in_own_groups = len({place[:-1] for place in places}) == len(places)
        return ["/".join(place[:-1] if are_in_own_groups else place) for place in places]

    def _identifiers(self, signal: Signal) -> tuple[str, list[str]]:
        """Return the name and the values of a variable that has a name for each record."""
        for variable in self._facts.about(signal.array, Topic.IDENTIFIER):
            if signal.is_stack and variable.size == signal.length(RECORDS):
                texts = [str(value).removesuffix(".0") for value in variable.values.ravel()]
                return variable.place[-1], texts
        return "", []

    def _read(self, signals: list[Signal], index: int, comments: list[str]) -> OpenRecord:
        remarks: list[str] = []
        leads = []
        first = 0
        n_rows = sum(signal.length(LEADS) for signal in signals)
        with parsing(self._path, self._title):
            for signal in signals:
                rows = Rows(signal, index, first, n_rows)
                leads += self._describer.leads(rows, remarks)
                first += signal.length(LEADS)
            start = self._describer.start(Rows(signals[0], index, 0, n_rows))
        for remark in dict.fromkeys(remarks):
            warn_of_result(f"{self._path}: {remark}")
        record = Record(leads, stem_of(self._path), start, comments, source_format=self._format)
        return OpenRecord(record, {})
