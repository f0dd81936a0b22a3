"""What the options say about reading recordings, and about coding them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import click

from skecg import pipelines
from skecg._compressor.estimator import ECGCompressor
from skecg._compressor.target import COMBINING_LIMITS, LONE_TARGETS, Target, given_target
from skecg._core.record import with_units
from skecg._utils.units import Units
from skecg.cli._batch import check_keep_names, listed_leads, plain_messages, say
from skecg.cli._inventory import Entry, Inventory, is_compressed
from skecg.io._foreign.base import ReadOptions, SeveralRecordings
from skecg.io._foreign.interleaving import OpenRecord
from skecg.io._foreign.reading import Opener, is_zip, passed_over
from skecg.io._options import CodingOptions


def make_method(name: str) -> Any:
    """Return the pipeline that --method names."""
    factory = "make_default" if name == "ecg" else f"make_{name}".replace("-", "_")
    if factory not in pipelines.__all__:
        raise ValueError(f"its method is {name!r}")
    return getattr(pipelines, factory)()


class NoRecording(ValueError):
    """A file in a folder might have been a recording, but does not read as one."""


def read_options(options: dict[str, Any], *, alone: bool = False) -> ReadOptions:
    """In a batch, --fs and --variable are for those files that have use for them."""
    names = ("fs", "sep", "decimal", "encoding", "blank", "variable")
    return ReadOptions(strict=alone, **{name: options[name] for name in names})


def read_input(entry: Entry, options: dict[str, Any], *, alone: bool = False) -> OpenRecord:
    """Open a recording. If it is doubtful and does not read, that does not fail a batch."""
    try:
        if entry.problem:
            raise ValueError(entry.problem)
        leads = listed_leads(options["leads"])
        return entry.located.open(read_options(options, alone=alone), leads)
    except SeveralRecordings:
        raise
    except (ValueError, ImportError) as error:
        if entry.located.is_doubtful:
            raise NoRecording(str(error)) from error
        raise


def warn_of_no_recording(cause: str) -> None:
    say(f"warning: {passed_over(cause)}")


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


def _load_params(path: Path, method: str | None) -> tuple[Any, Target | None]:
    """Return a tuned pipeline and its target: empty for the default, and None in an older file."""
    try:
        saved = json.loads(path.read_bytes())
        if method not in (None, saved["method"]):
            raise ValueError(f"its method is {saved['method']!r}")
        pipeline = make_method(saved["method"]).set_params(**saved["params"])
        return pipeline, given_target(saved["target"]) if "target" in saved else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise click.UsageError(f"--params {path} cannot be used: {error}") from None


class Settings(NamedTuple):
    """The options of `compress` and `pack`, checked."""

    coding: CodingOptions
    options: dict[str, Any]
    #: Whether there is just one input file.
    alone: bool = False
    #: Whether each recording becomes a row of a collection, which must hold coded samples.
    as_rows: bool = False

    @classmethod
    def of(cls, options: dict[str, Any], *, as_rows: bool = False) -> Self:
        target = read_target(options)
        check_keep_names(options["anonymize"], options["keep_names"])
        pipeline = None
        own_target: Target | None = {}
        if options["params"]:
            pipeline, own_target = _load_params(options["params"], options["method"])
        elif options["method"] not in (None, "ecg"):
            pipeline = make_method(options["method"])
        if options["jobs"] == 0:
            raise click.UsageError(
                "--jobs must be a number of workers, or -1 for all cores; got 0."
            )
        target = target or own_target or {}
        if pipeline is not None and not target and own_target is not None:
            pipeline = ECGCompressor(pipeline=pipeline)  # Which has the default limits.
        try:
            with plain_messages():
                coding = CodingOptions(
                    target,
                    options["effort"],
                    pipeline,
                    chunk_seconds=options["chunk_seconds"],
                    block_seconds=options["block_seconds"],
                )
        except ValueError as error:
            raise click.ClickException(str(error)) from None
        settings = cls(coding, options, as_rows=as_rows)
        if options["all_files"] and not settings.keeps_bytes:
            raise click.UsageError(
                "--all-files keeps every byte, so it needs --lossless, and goes with neither "
                "--anonymize, --leads nor a published method."
            )
        return settings

    @property
    def all_files(self) -> bool:
        """Whether every file is to come back, and not only the recordings."""
        return self.keeps_bytes and self.options["all_files"] is not False

    @property
    def hides_names(self) -> bool:
        return self.options["anonymize"] and not self.options["keep_names"]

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

    @property
    def needs_samples(self) -> bool:
        """Whether the files alone will not do, as when an option says more of their samples."""
        reading = ("fs", "units", "variable", "sep", "decimal", "encoding", "blank")
        names = *reading, "chunk_seconds", "block_seconds"
        return self.as_rows or any(self.options[name] for name in names)

    def archives(self, entry: Entry) -> bool:
        """Return whether the entry's files are stored byte for byte."""
        return self.keeps_bytes and not entry.is_part and entry.path.is_file()

    def is_of_folder(self, entry: Entry) -> bool:
        """Return whether the entry's archive is one of those that hold every file of a folder."""
        return self.all_files and entry.root is not None and not self.as_rows

    def is_coded(self, entry: Entry) -> bool:
        """Return whether the entry is a `.skecg` file, whose bytes become a row."""
        return self.as_rows and is_compressed(entry.path)

    @contextmanager
    def looking_inside(self, inventory: Inventory) -> Iterator[Self]:
        """Let the inventory list each recording, and give the settings for those.

        A file that is archived stays whole, unless the samples of its recordings are needed.
        """
        entries = inventory.entries
        is_alone = len(entries) == 1 and not is_zip(entries[0].path)
        is_kept_whole = None if self.needs_samples else self.archives
        with Opener(read_options(self.options)) as opener:
            if self.as_rows or not self.all_files:
                numbered = self.options["anonymize"]
                inventory.look_inside(opener, numbered=numbered, is_kept_whole=is_kept_whole)
            yield self._replace(alone=is_alone)

    def read(self, entry: Entry) -> OpenRecord:
        record, interleavings = read_input(entry, self.options, alone=self.alone)
        record = with_units(record, self.units, strict=self.alone)
        return OpenRecord(
            record.anonymize() if self.options["anonymize"] else record, interleavings
        )
