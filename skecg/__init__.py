"""ECG compression in which every stage is a scikit-learn transformer."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from skecg import _released
from skecg._utils.collector import paused_collector as _paused_collector

if TYPE_CHECKING:
    from skecg._beats.qrs import detect_qrs
    from skecg._collection import (
        Collection,
        compress_collection,
        concat_collections,
        read_collection,
    )
    from skecg._compressor import ECGCompressor
    from skecg._core.bitstream import Bitstream
    from skecg._core.frames import Frames
    from skecg._files import RecordReader, archive, compress, decompress, restore
    from skecg._live import RecordWriter
    from skecg._utils.errors import CorruptFileError
    from skecg.io import Record, read_record, read_records, write_record

__version__ = "0.3.0"

_released.install()

__all__ = [
    "Bitstream",
    "Collection",
    "CorruptFileError",
    "ECGCompressor",
    "Frames",
    "Record",
    "RecordReader",
    "RecordWriter",
    "archive",
    "compress",
    "compress_collection",
    "concat_collections",
    "decompress",
    "detect_qrs",
    "read_collection",
    "read_record",
    "read_records",
    "restore",
    "write_record",
]

# Names load on first use, so that `skecg --help` does not wait for scikit-learn and numba.
_HOMES = {
    "Bitstream": "_core.bitstream",
    "CorruptFileError": "_utils.errors",
    "ECGCompressor": "_compressor",
    "Collection": "_collection",
    "compress_collection": "_collection",
    "concat_collections": "_collection",
    "read_collection": "_collection",
    "Frames": "_core.frames",
    "Record": "io",
    "RecordReader": "_files",
    "RecordWriter": "_live",
    "archive": "_files",
    "restore": "_files",
    "compress": "_files",
    "decompress": "_files",
    "detect_qrs": "_beats.qrs",
    "read_record": "io",
    "read_records": "io",
    "write_record": "io",
}
_MODULES = (
    "base",
    "codecs",
    "datasets",
    "features",
    "io",
    "metrics",
    "pipelines",
    "plotting",
    "transformers",
    "tuning",
)


def __getattr__(name: str) -> Any:
    with _paused_collector():
        if name in _HOMES:
            return getattr(_import_module(f"skecg.{_HOMES[name]}"), name)
        if name in _MODULES:
            return _import_module(f"skecg.{name}")
    raise AttributeError(f"module 'skecg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
