"""Offered to other packages, and not to users.

That is what the coders store, and their parts that `ECGCompressor` calls.
"""

from skecg.codecs._context import (
    EFFORT_NAMES,
    TRELLIS_STATES,
    ContextCode,
    Part,
    Quantiser,
    dequantise,
    finest_step,
    read_effort,
    read_part,
    states_of,
)
from skecg.codecs._embedded import EmbeddedCode
from skecg.codecs._ezw import EZWCode
from skecg.codecs._mezw import MEZWCode
from skecg.codecs._predictive import (
    GridValues,
    MixedCode,
    PredictiveCode,
    Predictor,
    RawCode,
    Series,
)
from skecg.codecs._spiht import SPIHTCode
from skecg.codecs._structure import (
    CASES_A_REMAINDER,
    Derivation,
    DerivedLeads,
    Exceptions,
    Lattice,
    Lattices,
    ListedLattices,
)
from skecg.codecs._three_level import ThreeLevelCode
from skecg.codecs._uniform import UniformCode

__all__ = [
    "CASES_A_REMAINDER",
    "EFFORT_NAMES",
    "TRELLIS_STATES",
    "ContextCode",
    "Derivation",
    "DerivedLeads",
    "EZWCode",
    "EmbeddedCode",
    "Exceptions",
    "GridValues",
    "Lattice",
    "Lattices",
    "ListedLattices",
    "MEZWCode",
    "MixedCode",
    "Part",
    "PredictiveCode",
    "Predictor",
    "Quantiser",
    "RawCode",
    "SPIHTCode",
    "Series",
    "ThreeLevelCode",
    "UniformCode",
    "dequantise",
    "finest_step",
    "read_effort",
    "read_part",
    "states_of",
]
