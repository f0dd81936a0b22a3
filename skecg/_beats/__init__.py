"""Beats: their detection, their alignment, their intervals and their model."""
