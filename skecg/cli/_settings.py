"""What the options say about reading recordings, and about coding them."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import click

from skecg import pipelines
from skecg._files import CodingOptions
from skecg._io import Source, find_format, open_source
from skecg._records import with_units
from skecg._targets import COMBINING_LIMITS, LONE_TARGETS, Target, given_target
from skecg._utils.units import Units
from skecg.cli._batch import listed_leads, plain_messages, say
from skecg.cli._inventory import Entry, EntryKind

#: By their names on the command line.
PUBLISHED_METHODS: dict[str, Callable[[], Any]] = {
    "ezw": pipelines.make_ezw,
    "mezw": pipelines.make_mezw,
    "wblp": pipelines.make_wblp,
    "ewp": pipelines.make_ewp,
    "efb": pipelines.make_efb,
    "three-level": pipelines.make_three_level,
    "spiht": pipelines.make_spiht,
}


class NoRecording(ValueError):
    """A file in a folder might have been a recording, but does not read as one."""


def read_input(path: Path, options: dict[str, Any], *, alone: bool = False) -> Source:
    """Open a recording. In a batch, --fs is for those files that have no rate of their own."""
    text_options = {key: options[key] for key in ("sep", "decimal", "encoding", "blank")}
    return open_source(
        path, options["fs"], listed_leads(options["leads"]), strict=alone, **text_options
    )


def _is_wordy_table(entry: Entry) -> bool:
    return entry.kind == EntryKind.DOUBTFUL and find_format(entry.path).is_table


@contextmanager
def doubting(entry: Entry) -> Iterator[None]:
    """Turn a failure to read a doubtful file into `NoRecording`, which does not fail a batch."""
    try:
        yield
    except (ValueError, ImportError) as error:
        if _is_wordy_table(entry):
            raise NoRecording(
                "It has other words in each row, as labels do, and no sampling rate of its own. "
                "pack joins labels with --metadata."
            ) from error
        if entry.kind == EntryKind.DOUBTFUL:
            raise NoRecording(str(error)) from error
        raise


def warn_of_no_recording(cause: str) -> None:
    say(f"warning: {cause} The file is passed over, as no recording.")


def read_target(options: dict[str, Any]) -> Target:
    """Return the target that the options give; empty if they give none."""
    given = [
        name
        for name in (*COMBINING_LIMITS, *LONE_TARGETS)
        if options.get(name) is not None and options[name] is not False
    ]
    if len(given) > 1 and set(given) & set(LONE_TARGETS):
        flags = " and ".join("--" + name.replace("_", "-") for name in given)
        raise click.UsageError(f"With --cr or --lossless, give only one target; got {flags}.")
    try:
        return given_target(options)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def _load_params(path: Path, method: str | None) -> Any:
    try:
        saved = json.loads(path.read_bytes())
        if saved["method"] not in PUBLISHED_METHODS or method not in (None, saved["method"]):
            raise ValueError(f"its method is {saved['method']!r}")
        return PUBLISHED_METHODS[saved["method"]]().set_params(**saved["params"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise click.UsageError(f"--params {path} cannot be used: {error}") from None


class Settings(NamedTuple):
    """The options of `compress` and `pack`, checked."""

    coding: CodingOptions
    options: dict[str, Any]
    #: Whether there is just one input.
    alone: bool = False

    @classmethod
    def of(cls, options: dict[str, Any]) -> Self:
        target = read_target(options)
        pipeline = None
        if options["params"]:
            pipeline = _load_params(options["params"], options["method"])
        elif options["method"] not in (None, "ecg"):
            pipeline = PUBLISHED_METHODS[options["method"]]()
        if options["jobs"] == 0:
            raise click.UsageError(
                "--jobs must be a number of workers, or -1 for all cores; got 0."
            )
        try:
            with plain_messages():
                coding = CodingOptions(
                    target,
                    options["effort"],
                    pipeline,
                    chunk_seconds=options["chunk_seconds"],
                    block_seconds=options["block_seconds"],
                    keeps_default_limits=pipeline is not None and not options["params"],
                )
        except ValueError as error:
            raise click.ClickException(str(error)) from None
        settings = cls(coding, options)
        if settings.all_files and not settings.keeps_bytes:
            raise click.UsageError(
                "--all-files keeps every byte, so it needs --lossless, and goes with neither "
                "--anonymize, --leads nor a published method."
            )
        return settings

    @property
    def all_files(self) -> bool:
        return bool(self.options.get("all_files"))

    @property
    def units(self) -> Units:
        """What --units says: one unit for all leads, or several with commas between."""
        text = self.options["units"]
        if text is None or "," not in text:
            return text
        return [unit.strip() for unit in text.split(",")]

    @property
    def keeps_bytes(self) -> bool:
        """Whether files are to come back as they are, where their format allows."""
        is_changed = self.options["anonymize"] or self.options["leads"]
        return self.options["lossless"] and not is_changed and self.coding.pipeline is None

    def other_inputs(self) -> list[Path]:
        return [self.options["params"]] if self.options["params"] else []

    def read(self, entry: Entry) -> Source:
        # With --fs, the ages in a table of labels would become a lead.
        options = self.options | {"fs": None} if _is_wordy_table(entry) else self.options
        with doubting(entry):
            record, interleavings = read_input(entry.path, options, alone=self.alone)
        record = with_units(record, self.units, strict=self.alone)
        return Source(record.anonymize() if self.options["anonymize"] else record, interleavings)
