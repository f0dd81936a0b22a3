"""How much each lead counts in the search for beats, second by second.

A good lead has peaks that rise above the rest and look alike. Noise fails the second test, and
hum the first. The constants are tuned on MIT-BIH, unless their comment says otherwise.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from skecg._signal.candidates import ROUNDING_SHARE, cut_shapes, exact_tops, likeness
from skecg._signal.cutting import middle
from skecg._signal.filters import differentiate, integrate
from skecg._utils.floats import TINY
from skecg._utils.typing import Array

_TILE_SECONDS = 1.0
_NOISE_STRIDE = 4  # Chosen, for speed: the median is of every so many samples.
# In tiles: the longest interval between beats; those of which a level and a mismatch are the
# median; and those on either side with whose peak a tile's is compared.
_LONGEST_INTERVAL = 3
_LEVEL_TILES = 7
_MISMATCH_TILES = 5
_NEARBY_TILES = 3
# A lead's quality is its contrast over a power of its mismatch. These keep both within bounds.
_MISMATCH_POWER = 1.5
_LEAST_MISMATCH = 0.03
_MOST_CONTRAST = 20
_LEAST_CONTRAST = 1e-3
_QUALITY_POWER = 2  # Noise then has hardly any say even beside a poor lead.


def weigh_leads(filtered: Array, fs: float) -> None:
    """Scale the leads, in place, so that the height of each one's beats is its share of the say."""
    n_leads, n_times = filtered.shape
    size = min(max(round(_TILE_SECONDS * fs), 1), n_times)
    starts = np.arange(n_times // size) * size
    curves = integrate(np.abs(differentiate(filtered, fs)), fs)
    tiles = curves[:, : len(starts) * size].reshape(n_leads, len(starts), size)

    heights = tiles.max(axis=2)
    is_live = heights > ROUNDING_SHARE * heights.max(axis=1, keepdims=True)
    beat_heights = maximum_filter1d(heights, _LONGEST_INTERVAL)
    levels = np.where(is_live, median_filter(beat_heights, (1, _LEVEL_TILES)), np.inf)
    noise = middle(tiles[..., ::_NOISE_STRIDE], 2)
    contrast = 1 / (noise / levels + 1 / _MOST_CONTRAST) - 1

    places = exact_tops(curves, starts + tiles.argmax(axis=2))
    mismatch = _mismatch(filtered, places, fs) + _LEAST_MISMATCH
    quality = is_live * np.maximum(contrast, _LEAST_CONTRAST) / mismatch**_MISMATCH_POWER
    say = quality**_QUALITY_POWER
    gains = say / np.maximum(say.sum(axis=0), TINY) / levels

    samples = np.arange(n_times, dtype=np.float64)
    for lead, own_gains in zip(filtered, gains, strict=True):
        lead *= np.interp(samples, starts + size / 2, own_gains)


def _mismatch(filtered: Array, places: Array, fs: float) -> Array:
    """Return how unlike each other the shapes around the `places` of each lead usually are."""
    own = [
        1 - likeness(cut_shapes(lead[None], own_places, fs), _NEARBY_TILES)
        for lead, own_places in zip(filtered, places, strict=True)
    ]
    return median_filter(own, (1, _MISMATCH_TILES))
