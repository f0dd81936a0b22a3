"""Offered to other packages, and not to users: the limits of a search, for its plot."""

from skecg.tuning._search import limits_of

__all__ = ["limits_of"]
