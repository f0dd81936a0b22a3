"""Reading a file's beats without decoding its waveform."""

from itertools import islice
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skecg._beats.intervals import rr_intervals
from skecg._entropy.fields import log_value
from skecg._format.container import open_container
from skecg._utils import spec
from skecg.transformers._beat_model import BeatShapes


def read_beats(source: Any) -> Bunch:
    """Read the positions and the beat-model scores of the beats in a `.skecg` file.

    They are side information of `BeatModel`, so no coefficient is decoded. Stretches in which
    `ECGCompressor` found no use for the model have no beats.

    Parameters
    ----------
    source : bytes, path or binary file

    Returns
    -------
    Bunch
        `times` of shape (n_beats,), in seconds. `rr` of shape (n_beats, 3): the interval before
        each beat, that after it and the local mean, in seconds. `scores` of shape (n_beats,
        n_components): how much of each principal shape a beat has, in the unit of the first lead's
        samples, padded with zeros. `models`
        of shape (n_beats,): each chunk has its own shapes, and only scores of one model compare.

    Examples
    --------
    >>> import skecg
    >>> x = skecg.datasets.make_ecg(heart_rate=60, ectopic=0, random_state=0)
    >>> round(float(skecg.io.read_beats(skecg.compress(x, fs=360)).rr.mean()), 1)
    1.0
    """
    times, scores = [], []
    with open_container(source) as container:
        header = container.header
        for index in range(header.n_chunks):
            found = (
                (group[0], part.models[0])
                for group, chain in container.chains(index)
                for part, _, _ in chain.walk()
                if isinstance(part, BeatShapes) and part.models[0] is not None
            )
            for lead, model in islice(found, 1):
                times.append((header.span(lead, index).start + model.peaks) / header.leads[lead].fs)
                scores.append(model.scores * log_value(model.steps[0], spec.BEAT_PER_OCTAVE))
    if not times:
        raise ValueError(
            "The file holds no beat model: it has no beats, or was compressed with lossless, "
            "max_error or a pipeline without BeatModel."
        )
    width = max(part.shape[1] for part in scores)
    return Bunch(
        times=np.concatenate(times),
        rr=rr_intervals(np.concatenate(times)),
        scores=np.concatenate(
            [np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in scores]
        ),
        models=np.repeat(np.arange(len(times)), [len(part) for part in times]),
    )
