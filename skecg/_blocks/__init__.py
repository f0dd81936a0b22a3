"""Blocks: stretches of a chunk that decode alone, given the chunk's model. See docs/format.md.

The model is a chain that ends in a `BlockCode`, which has a *section* of bytes in each block. The
package offers those codes and their parts to the encoder, `split_sections` to whoever writes a
file, and `BlockDecoder` to whoever reads one.
"""

from skecg._blocks.beats import BlockBeats
from skecg._blocks.code import raw_code
from skecg._blocks.decoder import BlockDecoder, split_sections
from skecg._blocks.levels import BlockQuantiser
from skecg._blocks.predictive import PredictiveBlocks
from skecg._blocks.seams import Seams
from skecg._blocks.transform import TransformBlocks, for_blocks
from skecg._blocks.wavelets import BlockWavelets
