"""The physiological recordings of BIDS: a table without a heading, which JSON files describe."""

import json
import re
from itertools import combinations
from pathlib import Path
from typing import Any

from skecg.io._foreign.base import GZIP_SUFFIX, Format, ReadOptions, UnknownFile, stem_of
from skecg.io._foreign.interleaving import OpenRecord

_NAME = re.compile(r"(?i)((?:[a-z]+-[^_.]+_)*)(physio|stim)\.tsv(\.gz)?")
_ROOT_MARK = "dataset_description.json"
_MOST_LEVELS = 4  # The data set, a subject, a session and a kind of data.
_MOST_ENTITIES = 10  # BIDS defines fewer for these files.


class Bids(Format):
    name = "bids"
    stand_in = ".csv"
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        if not _NAME.fullmatch(file.path.name):
            return False
        # BIDS asks for gzip. A plain table is an ordinary one, unless a description applies to it.
        return file.suffix == GZIP_SUFFIX or bool(_descriptions(file.path))

    def may_hold_anything(self, file: UnknownFile) -> bool:
        return not _descriptions(file.path)

    def files(self, path: Path) -> list[Path]:
        return [file for file in _descriptions(path) if file.parent == path.parent]

    def inherited_files(self, path: Path) -> list[Path]:
        return [file for file in _descriptions(path) if file.parent != path.parent]

    def read(self, path: Path, options: ReadOptions) -> OpenRecord:
        from skecg.io._foreign.text.files import read_described

        description: dict[str, Any] = {}
        for file in _descriptions(path):
            description |= _load(file)
        fs = description.get("samplingfrequency", options.fs)
        columns = description.get("columns")
        if fs is None:
            raise ValueError(
                f"{path}: no JSON file beside it or in a folder above states its "
                f"SamplingFrequency; add {stem_of(path)}.json, or give fs (--fs)."
            )
        try:
            fs = float(fs)
            names = None if columns is None else [str(name) for name in list.copy(columns)]
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{path}: in its JSON file, SamplingFrequency must be a number and Columns a list."
            ) from None
        units = [_unit(description.get(name.lower())) for name in names or ()]
        record = read_described(path, options, fs, names, units)
        record.source_format = self.name
        if isinstance(description.get("starttime"), int | float):
            record.comments = [f"StartTime: {description['starttime']}"]
        return OpenRecord(record, {})


def _descriptions(path: Path) -> list[Path]:
    """Return the JSON files that apply to a table, from the most general to its own.

    By the principle of inheritance, one applies if it lies beside the table or in a folder above,
    and its name has none but the table's entities, such as "sub-01_" and "task-rest_".
    """
    name = _NAME.fullmatch(path.name)
    assert name
    entities = re.findall(r"[^_]+_", name[1])
    counts = range(len(entities) + 1) if len(entities) <= _MOST_ENTITIES else [len(entities)]
    stems = ["".join(some) + name[2] for n in counts for some in combinations(entities, n)]
    files = (folder / f"{stem}.json" for folder in _folders(path) for stem in stems)
    return [file for file in files if file.is_file()]


def _folders(path: Path) -> list[Path]:
    """Return the folders from that of the data set down to that of the table."""
    folders = [path.parent]
    while len(folders) < _MOST_LEVELS and not (folders[0] / _ROOT_MARK).exists():
        has_name = folders[0].name not in ("", "..")
        folders.insert(0, folders[0].parent if has_name else folders[0].resolve().parent)
        if folders[1].absolute().name.startswith("sub-"):  # Above that, there is the data set.
            break
    return folders


def _load(file: Path) -> dict[str, Any]:
    """Return what a JSON file says, by its keys in lower case."""
    try:
        return {key.lower(): value for key, value in json.loads(file.read_bytes()).items()}
    except (ValueError, AttributeError, RecursionError) as error:
        raise ValueError(f"{file}: not a valid JSON object ({error}).") from error


def _unit(column: Any) -> str | None:
    fields = column.items() if isinstance(column, dict) else ()
    units = (value for key, value in fields if key.lower() == "units" and isinstance(value, str))
    return next((unit for unit in units if unit != "n/a"), None)
