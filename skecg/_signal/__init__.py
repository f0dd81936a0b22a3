"""Signal processing on plain arrays: beats, wavelets, rotations, grids and measures of waves."""
