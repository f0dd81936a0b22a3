"""Recordings to try things on: a real sample, a synthetic ECG, and MIT-BIH with its labels."""

from skecg.datasets._real import DS1, DS2, fetch_mitdb, load_beats, load_sample
from skecg.datasets._synthetic import make_ecg

__all__ = ["DS1", "DS2", "fetch_mitdb", "load_beats", "load_sample", "make_ecg"]
