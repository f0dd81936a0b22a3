"""Defaults that many functions share."""

#: The size of an input sample where nothing says otherwise: that of the MIT-BIH database.
BITS_PER_SAMPLE = 11

#: The sampling rate in Hz where nothing says otherwise, likewise.
FS = 360
