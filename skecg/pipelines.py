"""The published methods, as Pipelines with their publications' defaults.

Steps are named `segmenter`, `normalizer`, `decomposer`, `selector`, `predictor` and `coder`, so
whatever has no keyword here is a `set_params` away: `make_ezw().set_params(coder__cr=12)`.
"""

from typing import Any

from sklearn.pipeline import Pipeline

from skecg._utils.validation import check_choice
from skecg.codecs import (
    EmbeddedCoder,
    EZWCoder,
    MEZWCoder,
    SPIHTCoder,
    ThreeLevelCoder,
    UniformCoder,
)
from skecg.transformers import (
    BeatSegmenter,
    BlockSegmenter,
    CMFBTransformer,
    CoefficientSelector,
    DWTTransformer,
    LinearPredictor,
    PANNormalizer,
    WaveletPacketTransformer,
)

__all__ = [
    "make_efb",
    "make_ewp",
    "make_ezw",
    "make_mezw",
    "make_spiht",
    "make_three_level",
    "make_wblp",
]


def _pipeline(**steps: Any) -> Pipeline:
    return Pipeline(list(steps.items()))


def _thesis_segmentation(per_beat: bool | None, n_coefs: int | None, fs: float) -> dict[str, Any]:
    check_choice("per_beat", per_beat, (True, False, None))
    if per_beat or (per_beat is None and n_coefs is not None):
        return {"segmenter": BeatSegmenter(fs), "normalizer": PANNormalizer(length=None)}
    return {"segmenter": BlockSegmenter(length=None)}


def make_wblp(
    *,
    fs: float = 360,
    n_coefs: int = 50,
    bits: int = 6,
    prediction: bool = True,
    wavelet: str = "db4",
    level: int = 1,
    entropy: str = "plain",
    baseline: bool = True,
) -> Pipeline:
    """Wavelet-based linear prediction (WBLP), from Zhou's thesis (2003).

    Beats are normalised to 256 samples and decomposed; `n_coefs` positions are kept, each
    predicted from the two beats before (if `prediction`), and quantised to `bits` bits.

    The other positions come back as zero, so any offset or wander would ruin the result. Unlike
    in the thesis, the baseline is therefore taken out first, and stored. `baseline=False` gives
    the thesis's own form.

    Examples
    --------
    >>> list(make_wblp(fs=250).named_steps)
    ['segmenter', 'normalizer', 'decomposer', 'selector', 'predictor', 'coder']
    """
    check_choice("prediction", prediction, (True, False))
    return _pipeline(
        segmenter=BeatSegmenter(fs, baseline=baseline),
        normalizer=PANNormalizer(length=256),
        decomposer=DWTTransformer(wavelet, level),
        selector=CoefficientSelector(n_coefs),
        predictor=LinearPredictor(2 if prediction else 0, bits=bits),
        coder=UniformCoder(entropy=entropy),
    )


def make_ezw(
    *,
    threshold: float | None = None,
    n_passes: int | None = None,
    n_coefs: int | None = None,
    cr: float | None = None,
    per_beat: bool | None = None,
    fs: float = 360,
    wavelet: str = "db4",
    level: int = 3,
    entropy: str = "arithmetic",
) -> Pipeline:
    """Embedded zerotree wavelet coding (EZW), in the three uses of Zhou's thesis (2003).

    By default the whole signal is one tree. With `per_beat=True` each beat is resampled to its
    next power of two and scaled to a peak of 1, which is then the unit of `threshold`. `n_coefs`
    keeps so many coefficients of each beat, and implies `per_beat`. See `EZWCoder` for the rest.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> bits = make_ezw(cr=10).fit_transform([make_ecg(random_state=0)])
    >>> round(bits.n_samples * 11 / bits.nbits, 1)
    10.0
    """
    return _pipeline(
        **_thesis_segmentation(per_beat, n_coefs, fs),
        decomposer=DWTTransformer(wavelet, level),
        coder=EZWCoder(
            threshold=threshold, n_passes=n_passes, n_coefs=n_coefs, cr=cr, entropy=entropy
        ),
    )


def make_mezw(
    *,
    threshold: float | None = None,
    n_coefs: int | None = None,
    bits: int = 8,
    per_beat: bool | None = None,
    fs: float = 360,
    wavelet: str = "db4",
    level: int = 3,
    entropy: str = "arithmetic",
) -> Pipeline:
    """Modified EZW (MEZW), in the same three uses as `make_ezw`. See `MEZWCoder`.

    Examples
    --------
    >>> list(make_mezw(n_coefs=30, fs=250).named_steps)
    ['segmenter', 'normalizer', 'decomposer', 'coder']
    """
    return _pipeline(
        **_thesis_segmentation(per_beat, n_coefs, fs),
        decomposer=DWTTransformer(wavelet, level),
        coder=MEZWCoder(threshold=threshold, n_coefs=n_coefs, bits=bits, entropy=entropy),
    )


def make_ewp(
    *,
    cr: float | None = None,
    n_passes: int | None = None,
    threshold: float | None = None,
    wavelet: str = "bior4.4",
    level: int = 4,
    length: int = 1024,
    entropy: str = "runlength",
) -> Pipeline:
    """Embedded wavelet packets (EWP), by Blanco-Velasco et al. See `EmbeddedCoder`.

    Examples
    --------
    >>> make_ewp(cr=8)["coder"]
    EmbeddedCoder(cr=8, entropy='runlength')
    """
    return _pipeline(
        segmenter=BlockSegmenter(length),
        decomposer=WaveletPacketTransformer(wavelet, level),
        coder=EmbeddedCoder(cr=cr, n_passes=n_passes, threshold=threshold, entropy=entropy),
    )


def make_efb(
    *,
    cr: float | None = None,
    n_passes: int | None = None,
    threshold: float | None = None,
    n_channels: int = 16,
    length: int = 1024,
    entropy: str = "runlength",
) -> Pipeline:
    """Embedded filter banks (EFB), by Blanco-Velasco et al. See `EmbeddedCoder`.

    Examples
    --------
    >>> make_efb(n_passes=9, entropy="huffman")["coder"]
    EmbeddedCoder(entropy='huffman', n_passes=9)
    """
    return _pipeline(
        segmenter=BlockSegmenter(length),
        decomposer=CMFBTransformer(n_channels),
        coder=EmbeddedCoder(cr=cr, n_passes=n_passes, threshold=threshold, entropy=entropy),
    )


def make_three_level(
    *,
    n_passes: int | None = None,
    cr: float | None = None,
    threshold: float | None = None,
    wavelet: str = "sym8",
    level: int = 5,
    length: int = 2048,
    entropy: str = "fixed",
) -> Pipeline:
    """Three-level quantisation, by Azarbad and Ebrahimzadeh (2012). See `ThreeLevelCoder`.

    Without a stopping rule it makes 8 passes.

    Examples
    --------
    >>> make_three_level(wavelet="db3", n_passes=7)["decomposer"]
    DWTTransformer(wavelet='db3')
    """
    return _pipeline(
        segmenter=BlockSegmenter(length),
        decomposer=DWTTransformer(wavelet, level),
        coder=ThreeLevelCoder(n_passes=n_passes, cr=cr, threshold=threshold, entropy=entropy),
    )


def make_spiht(
    *,
    cr: float | None = None,
    n_passes: int | None = None,
    threshold: float | None = None,
    wavelet: str = "bior4.4",
    level: int = 6,
    length: int = 1024,
    entropy: str = "plain",
) -> Pipeline:
    """SPIHT, by Lu, Kim and Pearlman (2000). See `SPIHTCoder`.

    Examples
    --------
    >>> make_spiht(cr=8)["decomposer"]
    DWTTransformer(level=6)
    """
    return _pipeline(
        segmenter=BlockSegmenter(length),
        decomposer=DWTTransformer(wavelet, level),
        coder=SPIHTCoder(cr=cr, n_passes=n_passes, threshold=threshold, entropy=entropy),
    )
