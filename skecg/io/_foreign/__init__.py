"""Other people's file formats. Each is a `Format`, and has a line in `formats.FORMATS`."""
