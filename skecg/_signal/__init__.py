"""Signal processing on plain arrays: wavelets, rotations, ADC grids, bumps, and measures of waves.

Other packages import the modules in `__all__`. Each loads alone, so that a command starts fast.
"""

__all__ = [
    "bump_search",
    "bumps",
    "cosines",
    "estimates",
    "gaps",
    "grid",
    "resampling",
    "rotations",
    "sums",
    "traces",
    "wavelets",
    "waves",
]
