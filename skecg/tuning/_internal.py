"""Offered to other packages, and not to users: what the plots need of searches and curves."""

from skecg.tuning._score_curve import UNCOMPRESSED
from skecg.tuning._search import limits_of
