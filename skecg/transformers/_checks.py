"""What transformers ask of their input."""

import numpy as np

from skecg._core.frames import Frames
from skecg._core.stage import Stage
from skecg._signal import estimates
from skecg._utils import spec
from skecg._utils.typing import Array

_LEAST_FULL_SHARE = 0.1  # Chosen. Blocks are mostly of full length, and beats hardly ever.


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
    return np.array(
        [
            estimates.default_step(estimates.analyse(x[None].copy(), fs), x.var() * len(x))
            for x in leads
        ]
    )
