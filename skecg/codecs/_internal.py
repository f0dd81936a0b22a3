"""Offered to other packages, and not to users.

That is what the coders store, for the table of tags, for blocks and for the decoder of batches.
"""

from skecg.codecs._context import (
    EFFORT_NAMES,
    TRELLIS_STATES,
    ContextCode,
    ContextQuantiser,
    Levels,
    Part,
    dequantise,
    effort_in_effect,
    read_effort,
    read_part,
    states_of,
)
from skecg.codecs._embedded import EmbeddedCode
from skecg.codecs._ezw import EZWCode
from skecg.codecs._grids import NoGrid
from skecg.codecs._mezw import MEZWCode
from skecg.codecs._predictive import (
    GridValues,
    MixedCode,
    PredictiveCode,
    Predictor,
    RawCode,
    Series,
)
from skecg.codecs._predictive_coder import negative_zeros, predict
from skecg.codecs._predictors import PredictorOptions
from skecg.codecs._spiht import SPIHTCode
from skecg.codecs._structure import DerivedLeads, Lattices, ListedLattices
from skecg.codecs._three_level import ThreeLevelCode
from skecg.codecs._uniform import UniformCode
