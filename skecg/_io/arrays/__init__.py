"""Containers of named arrays: MATLAB's files, HDF5, and NumPy's archives.

A format only lists its `Variable`s. What they are is decided for all formats alike: `choice` finds
the signals, `axes` their axes, `facts` their rate, gain, unit and names, and `building` reads them.
"""
