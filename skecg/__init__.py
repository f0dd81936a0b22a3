"""ECG compression in which every stage is a scikit-learn transformer."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skecg._bitstream import Bitstream
    from skecg._compress import compress
    from skecg._compressor import ECGCompressor
    from skecg._decompress import decompress
    from skecg._errors import CorruptFileError
    from skecg._frames import Frames
    from skecg._qrs import detect_qrs
    from skecg.io import Record, read_record, write_record

__version__ = "0.1.0"

__all__ = [
    "Bitstream",
    "CorruptFileError",
    "ECGCompressor",
    "Frames",
    "Record",
    "compress",
    "decompress",
    "detect_qrs",
    "read_record",
    "write_record",
]

# Names load on first use, so that `skecg --help` does not wait for scikit-learn and numba.
_HOMES = {
    "Bitstream": "_bitstream",
    "CorruptFileError": "_errors",
    "ECGCompressor": "_compressor",
    "Frames": "_frames",
    "Record": "io",
    "compress": "_compress",
    "decompress": "_decompress",
    "detect_qrs": "_qrs",
    "read_record": "io",
    "write_record": "io",
}
_MODULES = (
    "codecs",
    "datasets",
    "io",
    "metrics",
    "pipelines",
    "plotting",
    "transformers",
    "tuning",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(_import_module(f"skecg.{_HOMES[name]}"), name)
    if name in _MODULES:
        return _import_module(f"skecg.{name}")
    raise AttributeError(f"module 'skecg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
