"""The commands and their options. The work is imported on use, so that help comes at once."""

import gc
import io
import json
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import click

from skecg import __version__
from skecg._utils.process import paused_collector
from skecg._utils.urls import is_url, shown_url

METHODS = ("ecg", "ezw", "mezw", "wblp", "ewp", "efb", "three-level", "spiht")
OUTPUT_FORMATS = ("wfdb", "edf", "bdf", "csv", "npy")

# As a shell reports them: 128 plus the number of the signal.
_INTERRUPTED = 130
_TERMINATED = 143

_PATH = click.Path(path_type=Path)
_POSITIVE = click.FloatRange(min=0, min_open=True)


def _options(*decorators: Callable[..., Any]) -> Callable[..., Any]:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _json_object(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    try:
        content = json.loads(text or "{}")
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise click.BadParameter('it must be a JSON object, such as {"anon": true}.')
    return content


def _on_disk(context: click.Context, option: click.Parameter, value: Any) -> Any:
    """Return the paths of an argument, which must be no URLs."""
    for text in value if isinstance(value, tuple) else [value]:
        if is_url(text):
            raise click.BadParameter(f"{shown_url(text)} is a URL, and this has to be on a disk.")
    return tuple(map(Path, value)) if isinstance(value, tuple) else value


_inputs = click.argument("inputs", metavar="IN...", nargs=-1, required=True, callback=_on_disk)
_compressed_inputs = click.argument("inputs", metavar="IN...", nargs=-1, required=True)
_storage = click.option(
    "--storage-options",
    metavar="JSON",
    callback=_json_object,
    help="For URLs: the options of their file system, as fsspec takes them.",
)
_json = click.option("--json", "as_json", is_flag=True, help="Report as JSON on standard output.")
_force = click.option("--force", "-f", is_flag=True, help="Replace files that exist.")
_anonymize = _options(
    click.option(
        "--anonymize",
        is_flag=True,
        help="Keep only samples, and standard names and codes. Outputs are numbered.",
    ),
    click.option("--keep-names", is_flag=True, help="With --anonymize: keep the inputs' names."),
)
_jobs = click.option(
    "--jobs", "-j", type=int, default=1, help="Work in parallel; -1 uses all cores."
)
_all_files = click.option(
    "--all-files/--recordings-only",
    default=None,
    help="Whether lossless means every file, which is the default, or only the recordings.",
)
_leads = click.option("--leads", help="Names or indices (from 0) of leads, with commas between.")
_quality = _options(
    click.option(
        "--prdn", type=_POSITIVE, help="Most distortion of a lead, in % of it less its mean."
    ),
    click.option("--prd", type=_POSITIVE, help="Most distortion of a lead, in % of it as it is."),
    click.option(
        "--wave-error", type=_POSITIVE, help="Worst error at any moment, in % of the ECG around it."
    ),
    click.option("--cr", type=_POSITIVE, help="Least compression ratio."),
    click.option(
        "--max-error",
        metavar="LIMIT",
        help="Largest error, as in 50uV. A bare number is in each lead's own unit.",
    ),
)
_reading = _options(
    click.option(
        "--fs", type=_POSITIVE, help="Sampling rate in Hz. For one file, it overrides its own."
    ),
    _leads,
    click.option(
        "--variable", help="The array, sheet or waveform to read, where a file has several."
    ),
    click.option("--sep", help="Text input: the column separator, or 'tab'."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Text input: the decimal mark."),
    click.option("--encoding", help="Text input: its encoding, such as cp1252."),
    click.option(
        "--blank", type=click.Choice(["skip", "gap"]), help="Text input: what an empty line is."
    ),
)
_coding = _options(
    _quality,
    click.option("--lossless", is_flag=True, help="Keep every byte of every file."),
    _all_files,
    click.option(
        "--method", type=click.Choice(METHODS), help="ecg (the default), or a published method."
    ),
    click.option(
        "--params",
        type=_PATH,
        help="A method, its parameters and their target, as `skecg tune` saves them.",
    ),
    click.option(
        "--effort",
        type=click.Choice(["fast", "default", "max"]),
        default="default",
        help="Time against size.",
    ),
    click.option(
        "--chunk-seconds", type=_POSITIVE, help="Length of the chunks, each with its own model."
    ),
    click.option(
        "--block-seconds",
        type=_POSITIVE,
        help="Length of the blocks that decode alone. By default 60, if there is over an hour.",
    ),
    click.option(
        "--units", help="For leads that state none, such as mV: one for all, or one for each."
    ),
    _reading,
    _anonymize,
    _jobs,
    click.option("--resume", is_flag=True, help="Go on after a run that was interrupted."),
    _storage,
    _force,
    _json,
)


@contextmanager
def _importing() -> Iterator[None]:
    """Pause the garbage collector, which would spend a fifth of a short run on the imports."""
    with paused_collector():
        yield
        gc.freeze()  # Nor need it look through the modules later.


def _exit_with(status: int) -> NoReturn:
    click.get_current_context().exit(status)


@click.group(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="skecg")
def cli() -> None:
    """Compress ECG recordings, check the result, and get them back.

    skecg is not a certified medical device.
    """
    context = click.get_current_context()
    if context.invoked_subcommand is None:
        click.echo(context.get_help())
        context.exit(2)


@cli.command()
@_inputs
@click.option(
    "--output",
    "-o",
    type=click.Path(),
    help="A file, a folder or a URL. By default, beside the input.",
)
@_coding
def compress(**options: Any) -> None:
    """Compress recordings, or folders of them, to .skecg files.

    Reads WFDB, EDF, tables, MATLAB, HDF5, NumPy and the formats of hospitals and devices. A zip, or
    a file of several recordings, becomes a folder of outputs, unless --lossless keeps it whole.

    Without a target, PRDN is at most 5 and the wave error at most 12, and no sample in volts is off
    by more than 50 uV. A lead without a unit gets a stricter limit in its place, so --units gives
    smaller files.
    """
    with _importing():
        from skecg.cli._compress import run
    _exit_with(run(**options))


@cli.command()
@_inputs
@click.option(
    "--output",
    "-o",
    type=click.Path(),
    required=True,
    help="The collection: a .parquet file, or its URL.",
)
@click.option("--skip-bad", is_flag=True, help="List and leave out records that cannot be stored.")
@click.option(
    "--metadata",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A table of labels (CSV, TSV or Parquet), whose columns are joined to the records.",
)
@click.option(
    "--on",
    metavar="COLUMN",
    help="Its column with each record's name or path. By default, the one that has any.",
)
@_coding
def pack(**options: Any) -> None:
    """Compress a data set into one Parquet file, with a row for each record.

    Fields of the headers, such as age, sex and Dx, become columns. The limits are as for compress.
    Records that are .skecg files already keep their bytes, unless another target is given.
    A collection holds only recordings, so for other files --lossless needs --recordings-only.
    """
    with _importing():
        from skecg.cli._pack import run
    _exit_with(run(**options))


@cli.command()
@_compressed_inputs
@click.option(
    "--output",
    "-o",
    type=click.Path(),
    callback=_on_disk,
    help="A folder, or a file whose suffix names the format.",
)
@click.option(
    "--format", "form", type=click.Choice(OUTPUT_FORMATS), help="By default, the original's."
)
@click.option("--start", type=click.FloatRange(min=0), help="In seconds.")
@click.option("--stop", type=_POSITIVE, help="In seconds.")
@_leads
@click.option("--salvage", is_flag=True, help="Keep what is intact in a damaged file, with gaps.")
@_options(_anonymize, _storage, _force, _json)
def decompress(**options: Any) -> None:
    """Turn .skecg files, collections, their URLs, or folders of them, back into recordings."""
    with _importing():
        from skecg.cli._decompress import run
    _exit_with(run(**options))


@cli.command()
@_options(_compressed_inputs, _storage, _json)
def info(**options: Any) -> None:
    """Describe .skecg files and collections."""
    with _importing():
        from skecg.cli._info import run
    _exit_with(run(**options))


@cli.command()
@_compressed_inputs
@click.option("--original", type=_PATH, help="The recording, or a folder of them, to compare with.")
@click.option(
    "--plot", type=_PATH, help="Save a picture of the ten seconds with the largest error."
)
@_options(_all_files, _reading, _storage, _force, _json)
def verify(**options: Any) -> None:
    """Check and decode .skecg files and collections; with the original, measure each lead.

    With --original, a recording that has no archive is a failure, and the last line says whether
    every file there can be had back byte for byte. For lossless archives, "No" is a failure too,
    unless --recordings-only is given. `skecg verify FILE.skecg ORIGINAL` is short for that.
    """
    with _importing():
        from skecg.cli._verify import run
    _exit_with(run(**options))


@cli.command()
@_inputs
@click.option("--output", "-o", type=click.Path(), help="The JSON file. By default METHOD.json.")
@_quality
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default="ecg",
    show_default=True,
    help="The method to tune.",
)
@click.option(
    "--trials", type=click.IntRange(min=1), default=60, show_default=True, help="Candidates to try."
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="The same seed gives the same result.",
)
@_options(_reading, _jobs, _force, _json)
def tune(**options: Any) -> None:
    """Find the parameters and the stages that compress some recordings best.

    Each lead is held to the target, or to the default limits: in the search, and later by
    `skecg compress --params`.
    """
    with _importing():
        from skecg.cli._tune import run
    _exit_with(run(**options))


@contextmanager
def _any_text() -> Iterator[None]:
    """Escape what the terminal's encoding lacks, as Python does on standard error."""
    out = sys.stdout
    if not isinstance(out, io.TextIOWrapper):
        yield
        return
    errors = out.errors
    out.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        out.reconfigure(errors=errors)


def main(args: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit: with 0, with 1 if a file failed, with 2 for bad usage."""
    # As an exception, a request to stop lets unfinished output be cleared away.
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
    try:
        with _any_text():
            status = cli.main(args, "skecg", standalone_mode=False)
    except click.ClickException as error:
        click.echo(f"skecg: error: {' '.join(error.format_message().split())}", err=True)
        status = error.exit_code
    except click.Abort:
        click.echo("skecg: interrupted", err=True)
        status = _INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)
    sys.exit(status)
