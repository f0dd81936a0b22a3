"""Containers of named arrays: MATLAB's files, HDF5, and NumPy's archives.

A format only lists its `Variable`s. What they are is decided for all formats alike: `choice` finds
the signals and what is stated of them, `axes` their axes, and `building` puts the recordings
together.
"""
