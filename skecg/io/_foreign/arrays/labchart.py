"""The MATLAB export of ADInstruments' LabChart.

`data` has every channel of every block, one after another. The other variables have a row for each
channel and a column for each block. A block starts whenever recording does, so each is a recording.
"""

import datetime
from functools import partial
from pathlib import Path

import numpy as np

from skecg._core.annotation import Annotation
from skecg._core.lead import Lead, lead_from_values
from skecg._core.record import Record
from skecg._utils.arrays import exact_floats
from skecg._utils.html import listed
from skecg._utils.typing import Array
from skecg.io._foreign.arrays.variables import Kind, Variable
from skecg.io._foreign.base import Part, ReadOptions
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.libraries import Refusal, parsing
from skecg.io._foreign.scales import scaled_lead
from skecg.io._foreign.text.headings import spelt_unit
from skecg.io._times import moment_of_days

_NEEDED = ("data", "datastart", "dataend", "samplerate")
_EXCEL_EPOCH = 693_960  # As MATLAB's datenum, which counts days.
_COMMENT_FIELDS = 5  # The channel, the block, the tick, the kind, and the row of `comtext`.


def is_labchart(variables: list[Variable]) -> bool:
    return {x.name for x in variables if x.kind == Kind.NUMBERS} >= set(_NEEDED)


def labchart_parts(
    path: Path, variables: list[Variable], options: ReadOptions, source_format: str
) -> list[Part]:
    export = _Export(variables)
    blocks = {f"block{block + 1}": block for block in export.blocks()}
    if not blocks:
        raise ValueError("all its channels are empty")
    if options.variable not in (None, "data", *blocks):
        raise Refusal(
            f"it has no block {options.variable!r}; variable= (--variable) chooses among "
            f"{listed(blocks)}."
        )

    def read(block: int) -> OpenRecord:
        with parsing(path, "LabChart"):
            record = Record(export.leads(block), path.stem, export.start(block))
            record.annotations = export.comments(block)
        record.source_format = source_format
        return OpenRecord(record, {})

    chosen = [options.variable] if options.variable in blocks else blocks
    return [Part(name, partial(read, blocks[name]), name) for name in chosen]


class _Export:
    def __init__(self, variables: list[Variable]) -> None:
        self._variables = {variable.name: variable for variable in variables}
        self._shape = self._variables["datastart"].shape

    def _table(self, name: str) -> Array:
        """Return a variable that has a row for each channel, and a column for each block."""
        return np.broadcast_to(self._variables[name].values, self._shape).astype(np.float64)

    def _list(self, name: str) -> list:
        return self._variables[name].values.ravel().tolist() if name in self._variables else []

    def _channels(self, block: int) -> list[int]:
        """Return those that are not empty."""
        return np.flatnonzero(self._table("datastart")[:, block] > 0).tolist()

    def blocks(self) -> list[int]:
        return np.flatnonzero((self._table("datastart") > 0).any(axis=0)).tolist()

    def leads(self, block: int) -> list[Lead]:
        return [self._lead(channel, block) for channel in self._channels(block)]

    def _lead(self, channel: int, block: int) -> Lead:
        def field(name: str) -> float:
            return float(self._table(name)[channel, block])

        titles = self._list("titles")
        name = str(titles[channel] if channel < len(titles) else "") or f"lead{channel + 1}"
        data = self._variables["data"].values.ravel()
        first = int(field("datastart"))
        last = int(field("dataend"))
        if not first <= last <= len(data):
            raise ValueError(f"channel {name} does not lie within its data")
        values = exact_floats(data[first - 1 : last])
        row = int(field("unittextmap")) if "unittextmap" in self._variables else 0
        unit = spelt_unit(str(self._list("unittext")[row - 1])) if row > 0 else None
        if "scaleunits" not in self._variables:
            return lead_from_values(name, values, unit, field("samplerate"))
        step = field("scaleunits")  # An export of 16-bit integers.
        return scaled_lead(
            name, values, field("samplerate"), unit, step, step * field("scaleoffset")
        )

    def start(self, block: int) -> datetime.datetime | None:
        days = self._list("blocktimes")[block : block + 1]
        return moment_of_days(days[0] - _EXCEL_EPOCH) if days else None

    def comments(self, block: int) -> list[Annotation]:
        texts = self._list("comtext")
        rows = np.reshape(self._list("com"), (-1, _COMMENT_FIELDS))
        return [
            Annotation(float(tick) / self._list("tickrate")[block], str(texts[int(row) - 1]))
            for _, own_block, tick, _, row in rows
            if own_block == block + 1
        ]
