"""Stages that turn coefficients into bits."""

from skecg.codecs._context import ContextCoder
from skecg.codecs._embedded import EmbeddedCoder
from skecg.codecs._ezw import EZWCoder
from skecg.codecs._learned import LearnedCoder
from skecg.codecs._mezw import MEZWCoder
from skecg.codecs._predictive_coder import PredictiveCoder
from skecg.codecs._spiht import SPIHTCoder
from skecg.codecs._three_level import ThreeLevelCoder
from skecg.codecs._uniform import UniformCoder

__all__ = [
    "ContextCoder",
    "EZWCoder",
    "EmbeddedCoder",
    "LearnedCoder",
    "MEZWCoder",
    "PredictiveCoder",
    "SPIHTCoder",
    "ThreeLevelCoder",
    "UniformCoder",
]
