"""Going through files: naming their outputs, reporting, and carrying on after a failure."""

import itertools
import json
import math
import os
import re
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import click
from joblib import Parallel, delayed
from tqdm import tqdm

from skecg._utils.display import listed
from skecg._utils.jit import notice
from skecg._utils.origins import Origin
from skecg._utils.staging import make_folder
from skecg.io._foreign.folders import without_temporary_folder

Report = dict[str, Any]

_WATCH_SECONDS = 0.05
_SHOWN = 3  # The examples in a message.
_DIGITS = 6  # Of the number that names an anonymous output.


class _Named(Protocol):
    @property
    def shown(self) -> str: ...


Input = TypeVar("Input", bound=_Named)


def say(message: str) -> None:
    """Write one line to standard error, clear of any progress bar."""
    with tqdm.external_write_mode():
        click.echo(f"skecg: {printable(message)}", err=True)


def printable(text: str) -> str:
    """Return one line without control characters, which a name inside a file might hold."""
    line = re.sub(r"[^\S ]\s*", " ", text).strip()  # A file's name keeps its runs of spaces.
    return "".join(c if c.isprintable() else "?" for c in line)


def progress(total: int, name: str, unit: str) -> tqdm:
    """Return a bar that shows only on a terminal."""
    return tqdm(
        total=total,
        desc=printable(name),
        unit=unit,
        disable=None if total > 1 else True,
        leave=False,
    )


def listed_leads(text: str | None) -> list[str] | None:
    """Return the leads that --leads names."""
    return [name.strip() for name in text.split(",")] if text else None


def check_keep_names(anonymize: bool, keep_names: bool) -> None:
    if keep_names and not anonymize:
        raise click.UsageError("--keep-names is for --anonymize, which is not given.")


def names_folder(output: str) -> bool:
    """Return whether `-o` means a folder. It comes as text, since a Path drops a trailing slash."""
    return output.endswith(("/", os.sep)) or Path(output).is_dir()


class OutputNames:
    """Places the outputs. Only the user's paths go into that."""

    def __init__(self, output: str | None, *, are_many: bool) -> None:
        self._output = output
        self._is_folder = output is not None and (are_many or names_folder(output))
        self._taken: dict[Path, Path] = {}

    def place(self, folder: Path, stem: Path, suffix: str) -> Path:
        """Return the output for a `stem`, which goes into `folder` unless `-o` was given."""
        if self._output is None:
            return folder / f"{stem.name}{suffix}"
        return Path(self._output, f"{stem}{suffix}") if self._is_folder else Path(self._output)

    def folder_for(self, folder: Path) -> Path:
        """Return where an output goes that has no folder of its own below `-o`."""
        return self.place(folder, Path("any"), "").parent

    def claim(self, path: Path, source: Path) -> Path:
        """Return `path`, unless it is the output of another source."""
        other = self._taken.setdefault(path.absolute(), source)
        if other != source:
            raise FileExistsError(
                f"{path} is the output of {other} too; give this file its own with -o."
            )
        return path


def numbered_stems(folders: Sequence[Path]) -> list[Path]:
    """Return a name for each output that says nothing of its input: 000001, 000002 and so on.

    The numbers go on after those that any of their `folders` has, so that none is replaced.
    """
    names = (name for folder in set(folders) if folder.is_dir() for name in os.listdir(folder))
    stems = (name.partition(".")[0] for name in names)
    first = 1 + max(map(int, filter(is_number_of_output, stems)), default=0)
    return numbered_from(first, len(folders))


def numbered_from(first: int, count: int) -> list[Path]:
    return [Path(f"{number:0{_DIGITS}}") for number in range(first, first + count)]


def is_number_of_output(stem: str) -> bool:
    return re.fullmatch(rf"[0-9]{{{_DIGITS}}}", stem) is not None


def make_folders(folders: Iterable[tuple[Path, Path]]) -> Iterator[Report]:
    """Make each folder as the copy of another, and yield a failure for each that cannot be made."""
    for folder, original in folders:
        try:
            make_folder(folder, Origin.of([original]))
        except OSError as error:
            yield {"input": str(folder), "error": explain(error, folder)}


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings as single lines, and say so when numba compiles."""
    notice.is_unconditional = True
    with warnings.catch_warnings():
        for category in (DeprecationWarning, FutureWarning):  # Those are for programmers.
            warnings.simplefilter("ignore", category)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        yield


@contextmanager
def warnings_about(path: Path | str) -> Iterator[None]:
    """Let warnings name the file that is being worked on, and come again for the next."""

    def show(message: Any, *_: Any, **__: Any) -> None:
        say(f"warning: {_naming(path, str(message))}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _naming(path: Path | str, text: str) -> str:
    text = without_temporary_folder(text)
    return text if str(path) in text else f"{path}: {text}"


def explain(error: Exception, path: Path | str) -> str:
    """Return one line that names the file and the cause."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename or path}: {error.strerror}"
    elif isinstance(error, ValueError | OSError | ImportError):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return printable(_naming(path, text))


def _attempt(work: Callable[..., Report], item: _Named, *args: Any) -> Report:
    """Return the report on one item, with an "error" if it failed, so that the batch goes on."""
    try:
        for arg in args:
            if isinstance(arg, Exception):
                raise arg
        with warnings_about(item.shown):
            return {"input": item.shown, **work(item, *args)}
    except Exception as error:
        return {"input": item.shown, "error": explain(error, item.shown)}


def _attempt_apart(
    folder: Path, parent: int, work: Callable[..., Report], item: _Named, *args: Any
) -> Report:
    """Return `_attempt` from a process of its own, which may be in an earlier working folder."""
    os.chdir(folder)
    if parent != os.getpid():
        _end_with(parent)
    with plain_messages():
        return _attempt(work, item, *args)


@cache
def _end_with(parent: int) -> None:
    """Keep this worker from writing on, beside a resumed run, if its command is killed."""
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            command = psutil.Process(parent)
            while command.is_running() and command.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def work_through(
    items: Sequence[Input],
    work: Callable[..., Report],
    jobs: int = 1,
    prepare: Callable[[Input], Any] | None = None,
) -> Generator[Report, None, None]:
    """Yield the report on each item, in order. `work` also gets what `prepare` makes of it."""

    def arguments(item: Input) -> tuple[Any, ...]:
        try:
            return (work, item, prepare(item)) if prepare else (work, item)
        except (OSError, ValueError) as error:
            return work, item, error

    reports = itertools.starmap(_attempt, map(arguments, items))
    if jobs != 1 and len(items) > 1:
        tasks = itertools.starmap(
            delayed(partial(_attempt_apart, Path.cwd(), os.getpid())), map(arguments, items)
        )
        reports = Parallel(jobs, return_as="generator")(tasks)
    with plain_messages(), progress(len(items), "files", "file") as bar:
        for report in reports:
            yield report
            bar.update()


def conclude(
    reports: Iterable[Report],
    show: Callable[[Report], str],
    as_json: bool,
    summary: Callable[[], Report] = dict,
) -> int:
    """Show each report, list what was left out and what failed, and return the exit status.

    `summary` is called after the last report, for further keys of the JSON.
    """
    done = []
    failures = []
    count = 0
    for report in reports:
        count += 1
        if "error" in report:
            failures.append({"input": report["input"], "error": report["error"]})
            continue
        problem = report.get("problem")
        if problem:
            failures.append({"input": report["input"], "error": f"{report['input']}: {problem}"})
        if as_json:
            done.append(report)
        else:
            tqdm.write(show(report))
    more = summary()
    if as_json:
        click.echo(json.dumps(_finite({"files": done, "failed": failures, **more}), indent=2))
    if failures and count > 1:
        say(f"{len(failures)} of {count} files failed:")
    for failure in failures:
        say(f"error: {failure['error']}")
    if not as_json:
        if more.get("without_unit"):
            say(
                f"note: Leads without a unit get a stricter limit, so --units gives smaller files "
                f"of {listed(more['without_unit'], _SHOWN)}."
            )
        for key in ("not_stored", "skipped"):
            for file in more.get(key, ()):
                say(f"{key.replace('_', ' ')}: {file}")
    return 1 if failures else 0


def _finite(value: Any) -> Any:
    """Return a report with None in place of infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
