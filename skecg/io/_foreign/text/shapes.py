"""Text that is not a table with a row for each time, rewritten as one."""

import re
from collections.abc import Iterator
from itertools import chain, zip_longest

from skecg._core.record import MOST_LEADS
from skecg.io._foreign.text.dialect import Dialect

_LABELLED = re.compile(r"([^\W\d][\w-]*) ?[:=] ?([^\s,;]+)[\s,;]*")

# Chosen: the lines in which XML shows; and how many lines, and what share of them, have the same
# labels if a serial plotter wrote them.
_XML_LINES = 20
_FEWEST_LABELLED = 4
_LABELLED_SHARE = 0.9


def as_table(head: list[str], rest: Iterator[str]) -> Iterator[str]:
    """Return the lines without the labels of serial plotters."""
    if re.match(r"\s*<[?!A-Za-z][^>]*>", "".join(head[:_XML_LINES])):
        raise ValueError(
            "this is XML, but not HL7 aECG, GE MUSE, GE CardioSoft or Philips; export its samples "
            "as a table"
        )
    late = [line.strip() for line in head[len(head) // 2 :] if line.strip()]
    labels = [[pair[0] for pair in _LABELLED.findall(line)] for line in late]
    if len(late) < _FEWEST_LABELLED or not labels[0]:
        return chain(head, rest)
    if labels.count(labels[0]) < _LABELLED_SHARE * len(late) or _LABELLED.sub("", late[0]):
        return chain(head, rest)
    return _without_labels(chain(head, rest), labels[0])


def _without_labels(lines: Iterator[str], labels: list[str]) -> Iterator[str]:
    heading: list[str] = ["\t".join(labels)]
    for line in lines:
        pairs = _LABELLED.findall(line)
        if [label for label, _ in pairs] == labels:
            yield from heading
            heading = []
            line = "\t".join(value for _, value in pairs)
        yield line


def runs_along_rows(dialect: Dialect, n_rows: int) -> bool:
    """Return whether each row is a lead. A table that is so wide and has many rows is an error."""
    width = dialect.kinds.count("n")
    if width > max(MOST_LEADS, n_rows) and n_rows > MOST_LEADS // 2:
        raise ValueError(
            f"it has {n_rows} rows of {width} values, which may be so many recordings; load it "
            "as an array, for compress_collection"
        )
    return width > max(MOST_LEADS, n_rows)


def transposed(rows: list[list[str]]) -> list[str]:
    return ["\t".join(cells) for cells in zip_longest(*rows, fillvalue="")]
