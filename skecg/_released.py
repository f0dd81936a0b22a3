"""Where to find what the pickles of earlier releases name.

A pickle names each class and function by its module. For each module that has gone, a stand-in
leads from the old names to the new. Nothing else in the package knows of them.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

#: Where each old module went.
_MOVED = {
    "_base": "_core.stage",
    "_beats.coded": "_signal.beat_model",
    "_beats.model": "_signal.beat_model",
    "_beats.qrs": "transformers._detection",
    "_beats.windows": "_signal.beat_model",
    "_chain": "_core.chain",
    "_collection.collection": "io._collection.collection",
    "_collection.dataset": "io._collection.batches",
    "_collection.form": "io._collection.batches",
    "_collection.metadata": "io._collection.metadata",
    "_collection.parquet": "io._collection.parquet",
    "_collection.source_store": "io._collection.parquet",
    "_collection.stores": "io._collection.stores",
    "_collection.writing": "io._collection.writing",
    "_compress": "io._compressing",
    "_core.each_record": "transformers._common",
    "_core.registry": "_core.chain",
    "_decompress": "io._decompressing",
    "_files.archive": "io._archiving",
    "_files.archiving": "io._archiving",
    "_files.beats": "io._beats",
    "_files.compress": "io._compressing",
    "_files.compressing": "io._compressing",
    "_files.decompress": "io._decompressing",
    "_files.decompressing": "io._decompressing",
    "_files.reader": "io._decompressing",
    "_frames": "_core.frames",
    "_grid": "_signal.grid",
    "_io.finding": "io._foreign.reading",
    "_io.reading": "io._foreign.reading",
    "_io.writing": "io._foreign.writing",
    "_layout": "_core.layout",
    "_qrs": "transformers._detection",
    "_records.annotation": "_core.annotation",
    "_records.lead": "_core.lead",
    "_records.record": "_core.record",
    "_samples": "_core.sample_sides",
    "_zarr": "io._zarr",
    "codecs._exact": "codecs._predictive",
    "datasets._beats": "datasets._real",
    "io._formats": "io",
    "io._record": "io",
    "plotting._rate_distortion": "plotting._curves",
    "plotting._score_curve": "plotting._curves",
}

#: The names that have changed. One with a module in front has gone there.
_RENAMED = {
    "_base.Knob": "RateRange",
    "_beats.model.Model": "CodedBeats",
    "_collection.form.ReadOptions": "BatchOptions",
    "_collection.source_store.SourceStore": "ParquetStore",
    "_frames.Frames": "_released._OldFrames",
    "codecs._exact.Counts": "GridValues",
}

_OLD_PACKAGES = ("_beats", "_collection", "_files", "_io", "_records")


class _OldFrames:
    @staticmethod
    def _build(*parts: Any) -> Any:
        return import_module("skecg._core.frames").build_frames(*parts)


def _find(old: str, name: str) -> Any:
    if name.startswith("__") or old not in _MOVED:  # Tools look through all modules.
        raise AttributeError(name)
    module, _, new_name = _RENAMED.get(f"{old}.{name}", name).rpartition(".")
    return getattr(import_module(f"skecg.{module or _MOVED[old]}"), new_name)


def install() -> None:
    """Let `pickle` import the old modules."""
    for old in (*_OLD_PACKAGES, *_MOVED):
        stand_in = ModuleType(f"skecg.{old}")  # No subclass, which cloudpickle could not send.
        vars(stand_in)["__getattr__"] = partial(_find, old)
        sys.modules.setdefault(stand_in.__name__, stand_in)
