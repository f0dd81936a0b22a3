"""Stages that turn signals into frames, and frames into coefficients."""

from skecg.transformers._beat_dictionary import BeatDictionary
from skecg.transformers._beat_model import BeatModel
from skecg.transformers._beat_segmenter import BeatSegmenter
from skecg.transformers._block_segmenter import BlockSegmenter
from skecg.transformers._cmfb import CMFBTransformer
from skecg.transformers._decorrelator import LeadDecorrelator
from skecg.transformers._dwt import DWTTransformer
from skecg.transformers._lead_basis import LeadBasis
from skecg.transformers._mains import MainsModel
from skecg.transformers._on_frames import OnFrames
from skecg.transformers._packets import WaveletPacketTransformer
from skecg.transformers._pan import PANNormalizer
from skecg.transformers._pooler import FramePooler
from skecg.transformers._predictor import LinearPredictor
from skecg.transformers._rhythm import RhythmFeatures
from skecg.transformers._selector import CoefficientSelector

__all__ = [
    "BeatDictionary",
    "BeatModel",
    "BeatSegmenter",
    "BlockSegmenter",
    "CMFBTransformer",
    "CoefficientSelector",
    "DWTTransformer",
    "FramePooler",
    "LeadBasis",
    "LeadDecorrelator",
    "LinearPredictor",
    "MainsModel",
    "OnFrames",
    "PANNormalizer",
    "RhythmFeatures",
    "WaveletPacketTransformer",
]
