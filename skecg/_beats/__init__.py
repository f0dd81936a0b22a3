"""Beats on plain arrays: their detection, their alignment, their intervals and their model.

Other packages import the modules in `__all__`. Each loads alone, so that a command starts fast.
"""

__all__ = [
    "align",
    "coded",
    "cutting",
    "fit",
    "intervals",
    "pauses",
    "peaks",
    "qrs",
    "scores",
    "windows",
]
