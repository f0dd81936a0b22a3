"""Errors, checks, type aliases, the kernels' decorators, and the constants of the file format."""
