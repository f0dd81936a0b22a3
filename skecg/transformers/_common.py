"""What several transformers share: checks of their input, and running on each record alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skecg._core.frames import Frames, Side, Stored, build_frames
from skecg._core.layout import Layout, nth_part
from skecg._core.stage import Stage
from skecg._entropy.fields import Reader, Writer
from skecg._signal import estimates
from skecg._utils import spec
from skecg._utils.arrays import Array

_LEAST_FULL_SHARE = 0.1  # Blocks are mostly of full length, and beats hardly ever.
# Tuned: learning from more gains little, and a few windows are used several times.
_MOST_WINDOWS = 3000
_MOST_SAMPLES = 2**21
_FEW_WINDOWS = 600
_MOST_USES = 4
_STEP_OCTAVES = 0.7, 0.8  # From the step for a PRDN of 5: the mean, and the deviation.


@dataclass(frozen=True, eq=False)
class EachRecord(Side):
    """A side of one kind for each record. It may set beats and the mark *joint*, but no shape."""

    tag = spec.Tag.EACH_RECORD

    sides: tuple[Side, ...]

    @property
    def stage(self) -> str:  # type: ignore[override]
        return self.sides[0].stage

    def kinds(self) -> list[type[Stored]]:
        return [type(self), type(self.sides[0])]

    def _parts(self, before: Layout) -> list[tuple[Side, slice, Layout]]:
        pairs = zip(self.sides, before.record_rows(), strict=True)
        return [(side, rows, before.part(rows)) for side, rows in pairs]

    def layout(self, before: Layout) -> Layout:
        layouts = [side.layout(own) for side, _, own in self._parts(before)]
        beats = tuple(peaks for layout in layouts for peaks in layout.beats or ())
        return replace(before, beats=beats or None, joint=layouts[0].joint)

    def undo(self, values: Array, before: Layout) -> Array:
        return np.concatenate(
            [side.undo(values[rows], own) for side, rows, own in self._parts(before)]
        )

    def write(self, out: Writer) -> None:
        out.uint(self.sides[0].tag)
        for side in self.sides:
            side.write(out)

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        kind = source.table[source.uint()]
        return cls(tuple(kind.read(source, before.part(rows)) for rows in before.record_rows()))


def records_of(frames: Frames) -> list[Frames]:
    """Return the frames of each record, without their side information; or else just `frames`."""
    if frames.layout.records is None:
        return [frames]
    facts = frames.facts
    records = []
    for rows in frames.layout.record_rows():
        sources = frames.layout.sources[rows]
        own_facts = tuple(facts[sources[0] : sources[-1] + 1])
        layout = replace(frames.layout.part(rows), facts=own_facts)
        records.append(build_frames(frames[rows], (layout,)))
    return records


def on_each_record(
    forward: Callable[[Frames], tuple[Side, Array]], frames: Frames
) -> tuple[Side, Array]:
    """Run `forward`, which takes all rows for one record's leads, on any number of records."""
    if frames.layout.records is None:
        return forward(frames)
    sides, values = zip(*map(forward, records_of(frames)), strict=True)
    return EachRecord(sides), np.concatenate(values)


def check_aligned(stage: Stage, frames: Frames) -> None:
    """Raise unless a column means the same in each row (bar short ones among full ones)."""
    layout = frames.layout
    inner = layout.lengths[:-1][np.diff(layout.sources) == 0]
    if len(np.unique(inner)) > 1 and np.mean(inner == layout.width) < _LEAST_FULL_SHARE:
        raise ValueError(
            f"{type(stage).__name__} follows each position from frame to frame, but these frames "
            f"have {inner.min()} to {inner.max()} values. Put PANNormalizer(length=256) after "
            "the segmenter."
        )


def check_leads(stage: Stage, frames: Frames) -> None:
    """Raise unless the rows can be the leads of one recording."""
    layout = frames.layout
    if len(layout.signals()) < len(frames) or len(np.unique(layout.band_sizes(), axis=0)) > 1:
        raise ValueError(
            f"{type(stage).__name__} takes each row for a whole lead of one recording, but these "
            "rows are pieces of signals, or differ in length or in their sub-bands."
        )
    if len(frames) > spec.MAX_MIXED_LEADS:
        raise ValueError(
            f"{type(stage).__name__} takes up to {spec.MAX_MIXED_LEADS} leads; got "
            f"{len(frames)} rows."
        )


def tuning_rates(frames: Frames, fs: float | None) -> list[float]:
    """Return a sampling rate for each row, for a stage in which only the size depends on it."""
    return [facts.rate_for_tuning(fs) for facts in frames.facts_by_row()]


def model_steps(leads: Array, fs: float, step: float | None) -> Array:
    """Return the step of each lead: the one given, or else that for a PRDN of about 5."""
    if step is not None:
        return np.full(len(leads), float(step))
    return np.array([estimates.usual_step(x[None], fs) for x in leads])


def windows_of(layout: Layout, longest: int = spec.MAX_WINDOW) -> list[tuple[slice, slice]]:
    """Return the rows and the samples of each window. Long rows are cut into several."""
    windows = []
    for rows in layout.joint_rows():
        length = int(layout.lengths[rows.start])
        n_parts = math.ceil(length / longest)
        windows += [(rows, nth_part(length, n_parts, part)) for part in range(n_parts)]
    return windows


def training_cases(
    windows: list[tuple[slice, slice]], rng: np.random.Generator
) -> list[tuple[tuple[slice, slice], float]]:
    """Return the windows to learn from, each with a factor on its step, to serve any limit."""
    sizes = [(rows.stop - rows.start) * (span.stop - span.start) for rows, span in windows]
    order = np.tile(rng.permutation(len(windows)), _MOST_USES)[: max(len(windows), _FEW_WINDOWS)]
    fits = np.take(sizes, order[:_MOST_WINDOWS]).cumsum() <= max(_MOST_SAMPLES, *sizes)
    return [(windows[i], 2 ** rng.normal(*_STEP_OCTAVES)) for i in order[: fits.sum()]]
