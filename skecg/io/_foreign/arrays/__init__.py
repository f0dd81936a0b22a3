"""Containers of named arrays: MATLAB's files, HDF5, and NumPy's archives.

A format only lists its `Variable`s. What they are is decided for all formats alike: `choice` finds
the signals, `axes` their axes, and `facts` what is stated of them. `leads` applies that, with
`rates`, and `building` puts the recordings together.
"""
