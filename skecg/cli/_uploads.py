"""An output that is a URL. It is written to a temporary folder, and each file is sent when done."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import click

from skecg._utils.urls import Remote, as_local, is_url, shown_url, url_below
from skecg.cli._batch import Report, explain


@dataclass(frozen=True)
class Destination:
    #: What stands in for `-o`.
    local: str | None
    url: str | None
    options: dict[str, Any]

    def deliver(self, report: Report) -> Report:
        """Return the report, once its output is where the user wants it."""
        if self.url is None or "output" not in report:
            return report
        assert self.local is not None
        file = Path(report["output"])
        below = file.relative_to(self.local)
        url = url_below(self.url, below) if below.parts else self.url
        remote = Remote(url, self.options["storage_options"])
        try:
            remote.upload(file, overwrite=self.options["force"])
        except (OSError, ValueError, ImportError) as error:
            return {"input": report["input"], "error": explain(error, remote.name)}
        finally:
            file.unlink(missing_ok=True)
        return report | {"output": remote.name}


@contextmanager
def destination(output: str | None, options: dict[str, Any]) -> Iterator[Destination]:
    """Give the place for what `-o` names."""
    ending = "/" if output and output.endswith("/") else ""
    if not is_url(as_local(output)):
        yield Destination(
            f"{as_local(output)}{ending}" if is_url(output) else output, None, options
        )
        return
    assert output is not None
    if options["resume"]:
        raise click.UsageError("--resume needs an output on a disk, not a URL.")
    with tempfile.TemporaryDirectory() as folder:
        name = PurePosixPath(shown_url(output)).name
        yield Destination(f"{Path(folder, name)}{ending}", output, options)
