"""A table of text, or a NumPy file, inside gzip."""

from collections.abc import Sequence
from pathlib import Path

from skecg.io._foreign.base import MultiRecordFormat, Part, ReadOptions, UnknownFile, without_gzip
from skecg.io._foreign.expansion import GZIP_SIGNATURE
from skecg.io._foreign.npy import Npy
from skecg.io._foreign.sidecar import sidecars_of
from skecg.io._foreign.text import Text

_INSIDE = {suffix: inner for inner in (Text(), Npy()) for suffix in inner.suffixes}


class Gzipped(MultiRecordFormat):
    """Those formats read through gzip themselves. But this file's bytes are not a table's."""

    name = "gzip"
    has_variables = True
    is_general = True
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        has_suffix = without_gzip(file.path).suffix.lower() in _INSIDE
        return has_suffix and file.head.startswith(GZIP_SIGNATURE)

    def files(self, path: Path) -> list[Path]:
        return sidecars_of(path)

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        return _INSIDE[without_gzip(path).suffix.lower()].parts(path, options)
