"""Meeting a target exactly by turning one parameter."""

from typing import Any

import numpy as np

from skecg._compressor.estimator import ECGCompressor
from skecg._compressor.target import OutOfReach
from skecg._core.stage import signals_of
from skecg._utils.arrays import Array


class RateControl(ECGCompressor):
    """An `ECGCompressor` that is told which parameter to turn, and tells the values that it finds.

    The target is checked on the decoded signal and never overstepped. A continuous parameter
    uses a PRD to within 0.3 %, and a size to within 0.6 %, where the pipeline allows; a
    whole-number one comes as near as it can.

    Parameters
    ----------
    pipeline : Pipeline or coder
        A clone is fitted on each signal or record.
    param : str, optional
        The parameter to turn, such as "coder__threshold" or just "threshold". Other stopping
        rules of its stage are switched off. By default, the one that the last stage proposes.
    prdn, prd, wave_error, max_error, cr, fs, bits_per_sample, n_jobs : optional
        As for `ECGCompressor`, whose default limits hold without a target.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> from skecg.metrics import prdn
    >>> from skecg.pipelines import make_mezw
    >>> X = [make_ecg(random_state=0)]
    >>> control = RateControl(make_mezw(), prdn=8).fit(X)
    >>> round(prdn(X, control.inverse_transform(control.transform(X))), 1)
    8.0
    """

    # The parameters of `ECGCompressor` that it does not have.
    units = None
    lossless = False
    max_bytes = None
    effort = "default"
    joint = False
    tools = ("mains", "beats", "leads")
    output = "bits"

    def __init__(
        self,
        pipeline: Any,
        param: str | None = None,
        *,
        prdn: float | None = None,
        prd: float | None = None,
        wave_error: float | None = None,
        max_error: float | str | None = None,
        cr: float | None = None,
        fs: float | None = None,
        bits_per_sample: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.pipeline = pipeline
        self.param = param
        self.prdn = prdn
        self.prd = prd
        self.wave_error = wave_error
        self.max_error = max_error
        self.cr = cr
        self.fs = fs
        self.bits_per_sample = bits_per_sample
        self.n_jobs = n_jobs

    def find_values(self, X: Any) -> Array:
        """Return the value that the parameter takes for each signal, or each lead, of `X`.

        A flat one needs none, and gets NaN.
        """
        self.check_params()
        frames = self.as_frames(X, reset=False)
        target, recordings, budgets, overhead = self._plan(frames, self.joint)
        try:
            values = np.concatenate(list(map(self._encoder().find_values, recordings, budgets)))
        except OutOfReach as error:
            raise error.explain(target, overhead) from None
        parameter = self.stages().rate_parameter(self._first_recording(frames))
        if parameter.values.integer and not np.isnan(values).any():
            values = values.astype(np.int64)
        return signals_of(frames).by_record(values)
