"""Signal processing on plain arrays: wavelets, rotations, ADC grids, bumps, and measures of waves.

Other packages import the modules in `__all__`. Each loads alone, so that a command starts fast.
"""

__all__ = ["bumps", "estimates", "gaps", "grid", "rotations", "wavelets", "waves"]
