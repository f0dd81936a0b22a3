"""Recordings, and the file formats that hold them."""

from skecg.io._beats import read_beats
from skecg.io._formats import read_record, write_record
from skecg.io._record import Annotation, Lead, Record

__all__ = ["Annotation", "Lead", "Record", "read_beats", "read_record", "write_record"]
