"""What every package needs: errors, checks, safe output, and the constants of the file format.

Other packages import the modules in `__all__`. Each loads alone, so that a command starts fast.
"""

__all__ = [
    "arrays",
    "blas",
    "byte_sources",
    "cached",
    "collector",
    "defaults",
    "drafts",
    "errors",
    "events",
    "floats",
    "html",
    "jit",
    "memory",
    "origins",
    "progress",
    "spec",
    "staging",
    "times",
    "typing",
    "units",
    "urls",
    "validation",
]
