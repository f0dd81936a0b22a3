"""Recordings, and the file formats that hold them."""

from typing import TYPE_CHECKING, Any

from skecg._io.reading import read_record
from skecg._io.writing import write_record
from skecg._records.annotation import Annotation
from skecg._records.lead import Lead
from skecg._records.record import Record

if TYPE_CHECKING:
    from skecg._files.beats import read_beats

__all__ = ["Annotation", "Lead", "Record", "read_beats", "read_record", "write_record"]


def __getattr__(name: str) -> Any:
    if name == "read_beats":  # It reads .skecg files, so it lives in a layer above this one.
        from skecg._files.beats import read_beats

        return read_beats
    raise AttributeError(f"module 'skecg.io' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
