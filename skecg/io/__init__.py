"""Recordings, and the file formats that hold them."""

from typing import TYPE_CHECKING

import lazy_loader as _lazy

from skecg._core.annotation import Annotation
from skecg._core.lead import Lead
from skecg._core.record import Record

if TYPE_CHECKING:
    from skecg.io._beats import read_beats
    from skecg.io._foreign.reading import read_record, read_records
    from skecg.io._foreign.writing import write_record

__all__ = [
    "Annotation",
    "Lead",
    "Record",
    "read_beats",
    "read_record",
    "read_records",
    "write_record",
]

# These load on first use, since reading a record needs neither scikit-learn nor numba.
__getattr__, _, _ = _lazy.attach(
    __name__,
    submod_attrs={
        "_beats": ["read_beats"],
        "_foreign.reading": ["read_record", "read_records"],
        "_foreign.writing": ["write_record"],
    },
)


def __dir__() -> list[str]:
    return __all__
