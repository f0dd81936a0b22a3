"""Where to find what the pickles of earlier releases name.

A pickle names each class and function by its module. For each module that has gone, a stand-in
leads from the old names to the new. Nothing else in the package knows of them.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

#: For each old module: where it went, and the names that have changed or gone elsewhere.
_MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "_base": ("_core.stage", {"Knob": "RateRange"}),
    "_beats.model": ("_beats.coded", {"Model": "CodedBeats"}),
    "_chain": ("_core.chain", {}),
    "_collection.source_store": ("_collection.parquet", {"SourceStore": "ParquetStore"}),
    "_compress": ("_files.compressing", {}),
    "_decompress": ("_files.decompressing", {}),
    "_files.archive": ("_files.archiving", {}),
    "_files.compress": ("_files.compressing", {}),
    "_files.decompress": ("_files.decompressing", {}),
    "_frames": ("_core.frames", {"Frames": "_released:_OldFrames"}),
    "_grid": ("_signal.grid", {}),
    "_layout": ("_core.layout", {}),
    "_qrs": ("_beats.qrs", {}),
    "_samples": ("_core.sample_sides", {}),
    "codecs._exact": ("codecs._predictive", {"Counts": "GridValues"}),
    "io._beats": ("_files.beats", {}),
    "io._formats": ("io", {}),
    "io._record": ("io", {}),
}


class _OldFrames:
    @staticmethod
    def _build(*parts: Any) -> Any:
        return import_module("skecg._core.frames").build_frames(*parts)


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that look through all modules must import nothing.
            raise AttributeError(name)
        home, renamed = _MOVED[self.__name__.removeprefix("skecg.")]
        module, _, new_name = renamed.get(name, name).rpartition(":")
        return getattr(import_module(f"skecg.{module or home}"), new_name)


def install() -> None:
    """Let `pickle` import the old modules."""
    for old in _MOVED:
        sys.modules.setdefault(f"skecg.{old}", _StandIn(f"skecg.{old}"))
