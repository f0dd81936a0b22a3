"""Going through files: finding them, naming their outputs, reporting, and carrying on."""

import itertools
import json
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
from joblib import Parallel, delayed
from numba.core import event
from tqdm import tqdm

from skecg._targets.target import ALONE, COMBINING, Target, given_target
from skecg.io._formats import SUFFIXES, main_file, open_source
from skecg.io._signatures import find_format
from skecg.io._weave import Source
from skecg.io._wfdb_header import named_files

Report = dict[str, Any]


class Item(NamedTuple):
    path: Path
    #: Below the folder that it was found in, without its suffix.
    stem: Path
    #: For a record of a collection: its bytes. `path` then only names it.
    read: Callable[[], bytes] | None = None

    def source(self) -> Any:
        """What `decompress` takes."""
        return self.read() if self.read else self.path


def say(message: str) -> None:
    """Write one line to standard error, clear of any progress bar."""
    with tqdm.external_write_mode():
        click.echo(f"skecg: {printable(message)}", err=True)


def printable(text: str) -> str:
    """One line without control characters, which a name inside a file might hold."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))


def progress(total: int, name: str, unit: str) -> tqdm:
    """A bar that shows only on a terminal."""
    return tqdm(
        total=total,
        desc=printable(name),
        unit=unit,
        disable=None if total > 1 else True,
        leave=False,
    )


def find_files(inputs: Sequence[Path], suffixes: Sequence[str] = SUFFIXES) -> list[Item]:
    """The files that are named, and those with one of the `suffixes` in or below the folders."""
    items: dict[Path, Item] = {}
    for given in inputs:
        if given.is_dir():
            files = [
                file
                for file in sorted(given.rglob("*"))
                if file.is_file()
                and not any(part.startswith(".") for part in file.relative_to(given).parts)
                and (file.suffix.lower() in suffixes or (".hea" in suffixes and _is_known(file)))
            ]
            if not files:
                raise click.ClickException(
                    f"{given} holds no file that ends in {', '.join(suffixes)}."
                )
            segments = {part for file in files if file.suffix == ".hea" for part in _segments(file)}
            found = [
                Item(file, file.relative_to(given).with_suffix(""))
                for file in files
                if file not in segments
            ]
        else:
            file = main_file(given) if ".hea" in suffixes else given
            found = [Item(file, Path(file.stem))]
        items |= {item.path.absolute(): item for item in found}
    return list(items.values())


def _is_known(file: Path) -> bool:
    try:
        return file.suffix != ".skecg" and find_format(file) is not None
    except OSError:
        return False


def _segments(header: Path) -> list[Path]:
    """The files that are parts of a WFDB record, and not recordings of their own."""
    try:
        return [file for file in named_files(header) if file != header]
    except OSError:
        return []


def files_below(inputs: Sequence[Path]) -> list[Path]:
    """Every file in the folders among the inputs, but for compressed ones."""
    folders = [path for path in inputs if path.is_dir()]
    files = {file for folder in folders for file in folder.rglob("*") if not file.is_dir()}
    return sorted(file for file in files if file.suffix != ".skecg")


def names_folder(output: str) -> bool:
    """Whether `-o` means a folder. It comes as text, since a Path drops a trailing slash."""
    return output.endswith(("/", os.sep)) or Path(output).is_dir()


def output_namer(
    inputs: Sequence[Path], items: list[Item], output: str | None
) -> Callable[[Item, str], Path]:
    """A function that places an item's output. Only the user's paths go into that."""
    many = (
        len(items) > 1 or any(item.read for item in items) or any(path.is_dir() for path in inputs)
    )
    taken: dict[Path, Path] = {}

    def name(item: Item, suffix: str) -> Path:
        if output is None:
            # The records of a collection go into a folder of its name.
            packed = item.path.with_suffix("") / f"{item.stem}{suffix}"
            path = packed if item.read else item.path.with_name(item.stem.name + suffix)
        elif many or names_folder(output):
            path = Path(output, f"{item.stem}{suffix}")
        else:
            path = Path(output)
        if (other := taken.setdefault(path.absolute(), item.path)) != item.path:
            raise FileExistsError(
                f"{path} is the output of {other} too; give this file its own with -o."
            )
        return path

    return name


def read_input(path: Path, options: dict[str, Any], *, alone: bool = False) -> Source:
    """Open a recording. In a batch, --fs is for those files that have no rate of their own."""
    leads = options["leads"] and [name.strip() for name in options["leads"].split(",")]
    text_options = {key: options[key] for key in ("sep", "decimal", "encoding", "blank")}
    return open_source(path, options["fs"], leads or None, strict=alone, **text_options)


def read_target(options: dict[str, Any]) -> Target:
    """The target that the options give; empty if they give none."""
    given = [
        name
        for name in (*COMBINING, *ALONE)
        if options.get(name) is not None and options[name] is not False
    ]
    if len(given) > 1 and set(given) & set(ALONE):
        flags = " and ".join("--" + name.replace("_", "-") for name in given)
        raise click.UsageError(f"With --cr or --lossless, give only one target; got {flags}.")
    try:
        return given_target(options)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            say("compiling kernels for this machine; they are kept, so later runs start at once")

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings as single lines, and say so when numba compiles."""
    with warnings.catch_warnings(), event.install_listener("numba:compile", _CompileNotice()):
        for category in (DeprecationWarning, FutureWarning):  # Those are for programmers.
            warnings.simplefilter("ignore", category)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        yield


def explain(error: Exception, path: Path) -> str:
    """One line that names the file and the cause."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename or path}: {error.strerror}"
    elif isinstance(error, ValueError | OSError | ImportError):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return printable(text if str(path) in text else f"{path}: {text}")


def _attempt(work: Callable[..., Report], item: Item, *args: Any) -> Report:
    """The report on one item, with an "error" if it failed. One bad file must not cost a batch."""
    try:
        for arg in args:
            if isinstance(arg, Exception):
                raise arg
        return {"input": str(item.path), **work(item, *args)}
    except Exception as error:
        return {"input": str(item.path), "error": explain(error, item.path)}


def _attempt_apart(folder: Path, work: Callable[..., Report], item: Item, *args: Any) -> Report:
    """`_attempt`, in a process of its own, which may still be in an earlier working folder."""
    os.chdir(folder)
    with plain_messages():
        return _attempt(work, item, *args)


def work_through(
    items: list[Item],
    work: Callable[..., Report],
    jobs: int = 1,
    prepare: Callable[[Item], Any] | None = None,
) -> Iterator[Report]:
    """The report on each item, in order. What `prepare` makes of it here, `work` gets as well."""

    def arguments(item: Item) -> tuple[Any, ...]:
        try:
            return (work, item, prepare(item)) if prepare else (work, item)
        except (OSError, ValueError) as error:
            return work, item, error

    reports = itertools.starmap(_attempt, map(arguments, items))
    if jobs != 1 and len(items) > 1:
        tasks = itertools.starmap(
            delayed(partial(_attempt_apart, Path.cwd())), map(arguments, items)
        )
        reports = Parallel(jobs, return_as="generator")(tasks)
    with plain_messages(), progress(len(items), "files", "file") as bar:
        for report in reports:
            yield report
            bar.update()


def conclude(
    reports: Iterable[Report], show: Callable[[Report], str], as_json: bool, **more: Any
) -> int:
    """Show each report, list the failures at the end, and return the exit status."""
    done, failures, count = [], [], 0
    for report in reports:
        count += 1
        if "error" in report:
            failures.append(report)
            continue
        done += [report] * as_json
        if problem := report.get("problem"):
            failures.append({"input": report["input"], "error": f"{report['input']}: {problem}"})
        if not as_json:
            tqdm.write(show(report))
    if as_json:
        click.echo(json.dumps(_finite({"files": done, "failed": failures, **more}), indent=2))
    if failures and count > 1:
        say(f"{len(failures)} of {count} files failed:")
    for failure in failures:
        say(f"error: {failure['error']}")
    return 1 if failures else 0


def run_batch(
    items: list[Item], work: Callable[[Item], Report], show: Callable[[Report], str], as_json: bool
) -> int:
    """Do `work` on each item, report, and return the exit status."""
    return conclude(work_through(items, work), show, as_json)


def _finite(value: Any) -> Any:
    """JSON has no infinity, so that becomes null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
