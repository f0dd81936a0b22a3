"""What travels between stages: frames, layouts, chains and bitstreams; and the stages' base.

Other packages import the modules in `__all__`. Each loads alone, so that a command starts fast.
"""

__all__ = [
    "bitstream",
    "chain",
    "each_record",
    "fitted_leads",
    "frames",
    "layout",
    "leads",
    "registry",
    "sample_sides",
    "signals",
    "stage",
]
