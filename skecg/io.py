"""Recordings, and the file formats that hold them."""

from typing import TYPE_CHECKING, Any

from skecg._io import read_record, read_records, write_record
from skecg._records import Annotation, Lead, Record

if TYPE_CHECKING:
    from skecg._files import read_beats

__all__ = [
    "Annotation",
    "Lead",
    "Record",
    "read_beats",
    "read_record",
    "read_records",
    "write_record",
]


def __getattr__(name: str) -> Any:
    if name == "read_beats":  # It reads .skecg files, so it lives in a layer above this one.
        from skecg._files import read_beats

        return read_beats
    raise AttributeError(f"module 'skecg.io' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
