"""The bytes of a model file: a compressor's parameters as JSON, and what its stages have learnt."""

import json
from typing import Any

import numpy as np

from skecg import codecs, transformers
from skecg._entropy.fields import Reader, Writer
from skecg._utils import spec
from skecg._utils.checksums import has_right_checksum, with_checksum
from skecg._utils.errors import CorruptFileError, require
from skecg.pipelines import pipeline_of

# A file names a stage from this table, and so can reach no other code.
_STAGES = {name: getattr(x, name) for x in (codecs, transformers) for name in x.__all__}
del _STAGES["OnFrames"]


def _described(value: Any) -> Any:
    """Return what stands for a parameter that JSON does not know."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(value)
    if hasattr(value, "named_steps"):
        return {"stage": "Pipeline", "params": dict(value.steps)}
    if type(value) not in _STAGES.values():
        raise ValueError(f"A model file holds no code, so it cannot hold {value!r}; use pickle.")
    return {"stage": type(value).__name__, "params": value.get_params(deep=False)}


def _rebuilt(fields: dict[str, Any]) -> Any:
    if fields.keys() != {"stage", "params"}:
        return fields
    return (_STAGES | {"Pipeline": pipeline_of})[fields["stage"]](**fields["params"])


def write_model_file(settings: dict[str, Any], models: bytes) -> bytes:
    out = Writer()
    out.raw(spec.MODEL_MAGIC + bytes([spec.MODEL_VERSION]))
    out.text(json.dumps(settings, default=_described))
    out.blob(models)
    return with_checksum(out.getvalue())


def read_model_file(data: bytes) -> tuple[dict[str, Any], bytes]:
    """Return what `write_model_file` was given. Bad settings may raise any error."""
    source = Reader(data)
    if not source.skip(spec.MODEL_MAGIC):
        raise CorruptFileError("This is not a model file: it does not start with the signature.")
    if source.uint(1) > spec.MODEL_VERSION:
        raise CorruptFileError("The model file is of a newer version, or damaged. Upgrade skecg.")
    settings = source.blob()
    models = source.blob()
    ends_here = len(data) == source.position + spec.CHECKSUM_BYTES
    require(ends_here and has_right_checksum(data), "its checksum is wrong")
    return json.loads(settings, object_hook=_rebuilt), models
