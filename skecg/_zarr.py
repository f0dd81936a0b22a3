"""The Zarr 3 codec "skecg". Zarr finds it by its entry point."""

import asyncio
import inspect
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec

from skecg._entropy.fields import Reader, Writer
from skecg._files.compress import compress
from skecg._files.decompress import decompress
from skecg._targets.target import DEFAULT, given_target
from skecg._utils.errors import require
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive
from skecg.metrics import wave_error

_BY_CHANCE = 4  # So many real samples at a record's end may happen to equal the fill value.


@dataclass(frozen=True)
class SkecgCodec(ArrayBytesCodec):
    """Codes each record of a chunk, whose last two axes are leads and time, as a `.skecg` file."""

    is_fixed_size = False

    #: `fs`, and the options of `compress`.
    configuration: dict[str, Any] = field(hash=False)

    def __post_init__(self) -> None:
        known = set(inspect.signature(compress).parameters) - {"x", "pipeline"}
        if unknown := set(self.configuration) - known:
            raise ValueError(f"The skecg codec has no option {unknown.pop()!r}.")
        check_positive("fs", self.configuration.get("fs"))
        given_target(self.configuration)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(dict(data.get("configuration", {})))

    def to_dict(self) -> dict[str, Any]:
        return {"name": "skecg", "configuration": self.configuration}

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("The size depends on the data.")

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        chunk, fill = chunk_array.as_numpy_array(), chunk_spec.fill_value
        data = await asyncio.to_thread(encode_chunk, chunk, fill, self.configuration)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        chunk = np.full(chunk_spec.shape, chunk_spec.fill_value, chunk_spec.dtype.to_native_dtype())
        await asyncio.to_thread(decode_chunk, chunk_bytes.to_bytes(), chunk)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)


def _records(chunk: Array) -> Array:
    return chunk.reshape(-1, *np.atleast_2d(chunk).shape[-2:])


def encode_chunk(chunk: Array, fill: Any, options: dict[str, Any]) -> bytes:
    """A blob for each record, without the fill values at its end, which may be Zarr's padding."""
    out = Writer()
    for leads in _records(chunk):
        is_real = (
            (leads == leads)
            if np.isnan(fill)
            else (leads != fill) | (np.signbit(leads) != np.signbit(fill))
        )
        times = np.flatnonzero(is_real.any(axis=0))
        out.blob(_encode_record(leads, times[-1] + 1, options) if len(times) else b"")
    return out.getvalue()


def _encode_record(leads: Array, n_times: int, options: dict[str, Any]) -> bytes:
    """The wave error's windows depend on the length, so it must hold for each that may be real."""
    target = given_target(options) or DEFAULT
    lengths = range(n_times + 1, min(n_times + _BY_CHANCE, leads.shape[1]) + 1)
    blob, limit = compress(leads[:, :n_times], **options), target.get("wave_error")
    tighter, copy = limit, leads.copy()
    while limit and tighter and lengths:
        copy[:, :n_times] = decompress(blob)
        worst = max(wave_error(leads[:, :n], copy[:, :n], options["fs"]) for n in lengths)
        if worst <= limit:
            break
        tighter *= max(0.97 * limit / worst, 0.1)
        options = {**options, **target, "wave_error": tighter}
        blob = compress(leads[:, :n_times], **options)
    return blob


def decode_chunk(data: bytes, chunk: Array) -> None:
    """Write the records of `data` over the fill values in `chunk`."""
    source = Reader(data)
    for leads in _records(chunk):
        if blob := source.blob():
            decoded = decompress(blob)
            fits = (
                np.ndim(decoded) == 2
                and len(decoded) == len(leads)
                and decoded.shape[1] <= leads.shape[1]
            )
            require(fits, "a record does not have the shape of its chunk")
            leads[:, : decoded.shape[1]] = decoded
    source.check_end()
