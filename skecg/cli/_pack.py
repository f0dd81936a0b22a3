"""`skecg pack`."""

import io
import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd

from skecg._collection.parquet import COLUMNS
from skecg._collection.writing import Spool
from skecg._format.header import Keeps
from skecg._utils.staging import staged
from skecg.cli._batch import Item, Report, conclude, explain, find_files, work_through
from skecg.cli._compress import Settings
from skecg.cli._packed import PACKED

_FIELD = re.compile(r"<?([^\W\d][\w ]{0,30}?)>?\s*:\s*(.*)")
# Longer runs of digits, and those that start with a zero, are codes.
_QUANTITY = re.compile(r"-?(0|[1-9]\d{0,5})(\.\d+)?")
_UNKNOWN = {"", "nan", "unknown", "n/a", "na", "none", "?"}


def _code(settings: Settings, item: Item) -> Report:
    record, file = settings.read(item.path).record, io.BytesIO()
    settings.code(item.path.name, file, Keeps.NOTHING, record)
    fields = {} if settings.options["anonymize"] else {"record": item.stem.as_posix()}
    for match in filter(None, map(_FIELD.fullmatch, record.comments)):
        if match[1] not in COLUMNS:
            fields.setdefault(match[1], match[2])
    return {"blob": file.getvalue(), "fields": fields}


def _typed(column: pd.Series) -> pd.Series:
    """Numbers, if that is what all its known values are."""
    known = column[~column.fillna("").str.lower().isin(_UNKNOWN)]
    if column.name != "record" and len(known) and all(map(_QUANTITY.fullmatch, known)):
        return pd.to_numeric(known).reindex(column.index)
    return column


def _pack(items: list[Item], path: Path, settings: Settings) -> Iterator[Report]:
    """A report on each record that fails, and then one on the collection."""
    options, rows = settings.options, []
    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        staged(path, overwrite=options["force"]) as draft,
        tempfile.TemporaryFile(dir=draft.parent) as file,
    ):
        spool = Spool(file)
        for report in work_through(items, partial(_code, settings), options["jobs"]):
            if "error" not in report:
                spool.add(report["blob"])
                rows.append(report["fields"])
            elif options["skip_bad"]:
                yield report
            else:
                raise ValueError(
                    f"{report['error']} Nothing is written; --skip-bad leaves such records out."
                )
        if not rows:
            raise ValueError("There is no record to store.")
        table = pd.DataFrame(rows, index=pd.RangeIndex(len(rows)))
        spool.write(draft, table.assign(**{name: _typed(table[name]) for name in table}))
    yield {"output": str(path), "records": len(rows), "bytes": path.stat().st_size}


def run(inputs: list[Path], output: Path, as_json: bool, **options: Any) -> int:
    if output.suffix != PACKED:
        raise click.UsageError(f"The name of a collection ends in {PACKED}; got {output}.")
    items = find_files(inputs)
    settings = Settings.of(options, len(items))

    def reports() -> Iterator[Report]:
        given = {"input": ", ".join(map(str, inputs))}
        try:
            yield from (given | report for report in _pack(items, output, settings))
        except (OSError, ValueError) as error:
            yield given | {"error": explain(error, output)}

    return conclude(
        reports(), "{input} -> {output}  {records:,} records, {bytes:,} bytes".format_map, as_json
    )
