"""Every stage that a file may hold. A file names its stages by their tags, and holds no code."""

from collections import ChainMap

from skecg._blocks import PredictiveBlocks, RawBlocks, TransformBlocks
from skecg._core.chain import Bundle
from skecg._core.frames import Stored
from skecg._core.registry import REGISTERED
from skecg._core.sample_sides import Calibration, FlatLeads, FlatStretches, Gaps, Rounding
from skecg.codecs._internal import (
    ContextCode,
    DerivedLeads,
    EmbeddedCode,
    EZWCode,
    GridValues,
    Lattices,
    ListedLattices,
    MEZWCode,
    MixedCode,
    PredictiveCode,
    RawCode,
    SPIHTCode,
    ThreeLevelCode,
    UniformCode,
)
from skecg.transformers._internal import (
    Bases,
    Beats,
    BeatShapes,
    BeatsOverBaseline,
    Blocks,
    Corrections,
    Decomposition,
    FilterBank,
    Hum,
    Mixing,
    Normalisation,
    Prediction,
    Selection,
    StepProfile,
)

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
    TransformBlocks,
    PredictiveBlocks,
    RawBlocks,
    ListedLattices,
)

BUILT_IN = {kind.tag: kind for kind in _STORED}
STAGES = ChainMap(BUILT_IN, REGISTERED)
