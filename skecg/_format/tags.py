"""Every stage that a file may hold. A file names its stages by their tags, and holds no code."""

from collections import ChainMap

from skecg._core.chain import Bundle
from skecg._core.frames import Stored
from skecg._core.registry import REGISTERED
from skecg._core.sample_sides import Calibration, FlatLeads, FlatStretches, Gaps, Rounding
from skecg.codecs._context import ContextCode
from skecg.codecs._embedded import EmbeddedCode
from skecg.codecs._ezw import EZWCode
from skecg.codecs._mezw import MEZWCode
from skecg.codecs._predictive import GridValues, MixedCode, PredictiveCode, RawCode
from skecg.codecs._spiht import SPIHTCode
from skecg.codecs._structure import DerivedLeads, Lattices
from skecg.codecs._three_level import ThreeLevelCode
from skecg.codecs._uniform import UniformCode
from skecg.transformers._beat_model import BeatShapes
from skecg.transformers._beat_segmenter import Beats, BeatsOverBaseline
from skecg.transformers._block_segmenter import Blocks
from skecg.transformers._cmfb import FilterBank
from skecg.transformers._corrections import Corrections
from skecg.transformers._decorrelator import Mixing
from skecg.transformers._dwt import Decomposition
from skecg.transformers._mains import Hum
from skecg.transformers._packets import Bases
from skecg.transformers._pan import Normalisation
from skecg.transformers._predictor import Prediction
from skecg.transformers._selector import Selection
from skecg.transformers._step_profile import StepProfile

_STORED: tuple[type[Stored], ...] = (
    Bundle,
    Blocks,
    Beats,
    Normalisation,
    Decomposition,
    Bases,
    FilterBank,
    Selection,
    Prediction,
    Hum,
    BeatShapes,
    Mixing,
    Gaps,
    Rounding,
    Calibration,
    FlatLeads,
    UniformCode,
    EZWCode,
    EmbeddedCode,
    SPIHTCode,
    ThreeLevelCode,
    MEZWCode,
    ContextCode,
    PredictiveCode,
    RawCode,
    GridValues,
    Corrections,
    StepProfile,
    FlatStretches,
    BeatsOverBaseline,
    Lattices,
    DerivedLeads,
    MixedCode,
)

BUILT_IN = {kind.tag: kind for kind in _STORED}
STAGES = ChainMap(BUILT_IN, REGISTERED)
