"""Wavelets, rotations, ADC grids, and cheap estimates of size and distortion."""
