"""NumPy's archives of named arrays."""

import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from skecg.io._foreign.arrays.building import NamedArrays
from skecg.io._foreign.arrays.streams import stream_variables
from skecg.io._foreign.base import MultiRecordFormat, Part, ReadOptions, UnknownFile
from skecg.io._foreign.expansion import check_zip, open_for_long
from skecg.io._foreign.libraries import parsing

_TITLE = "NumPy"
_MEMBER_SUFFIX = ".npy"


class Npz(MultiRecordFormat):
    name = "npz"
    shared_suffixes = (".npz",)
    stand_in = ".npy"
    has_variables = True
    is_general = True
    gives_way = True

    def recognises(self, file: UnknownFile) -> bool:
        names = [] if file.suffix == ".zip" else file.zipped_names
        return bool(names) and all(name.endswith(_MEMBER_SUFFIX) for name in names)

    def parts(self, path: Path, options: ReadOptions) -> Sequence[Part]:
        with parsing(path, _TITLE):
            archive = zipfile.ZipFile(open_for_long(path))
            check_zip(archive, path)
            variables = []
            for entry in archive.infolist():
                if entry.filename.endswith(_MEMBER_SUFFIX):
                    place = tuple(entry.filename.removesuffix(_MEMBER_SUFFIX).split("/"))
                    opener = partial(archive.open, entry)
                    variables += stream_variables(place, opener, entry.file_size)
            return NamedArrays(path, variables, options, self.name, _TITLE).parts()
