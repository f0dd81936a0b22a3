"""What Zarr asks of a codec, and finding out which samples of a chunk a write has touched."""

import asyncio
import inspect
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin
from zarr.core.buffer.cpu import NDBuffer

from skecg._compressor.target import is_exact
from skecg._utils.typing import Array
from skecg._utils.validation import check_positive
from skecg.io._compressing import compress
from skecg.io._options import CodingOptions
from skecg.io._zarr_chunks import decode_chunk, encode_chunk


class _Decoded(NDBuffer):
    """A decoded chunk, which knows its bytes and notes what is written into it.

    Beside a compressor or a filter, Zarr does not use the partial-encode interface. It decodes the
    chunk, writes into a copy, and asks for all of that to be coded.
    """

    stored: bytes | None = None
    written: Array | None = None

    def copy(self) -> Self:
        return self._with_history(super().copy(), range(len(self.shape)))

    def transpose(self, axes: Any) -> Self:
        return self._with_history(super().transpose(axes), axes)

    def _with_history(self, other: Self, axes: Any) -> Self:
        other.stored = self.stored
        if self.written is not None:
            other.written = self.written.transpose(axes).copy()
        return other

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        if self.written is None:
            self.written = np.zeros(self.shape, np.bool_)
        self.written[key] = True


@dataclass(frozen=True)
class SkecgCodec(ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin):
    """Codes each record of a chunk, whose last two axes are leads and time, as a `.skecg` file."""

    is_fixed_size = False

    #: `fs`, and the options of `compress`.
    configuration: dict[str, Any] = field(hash=False)

    def __post_init__(self) -> None:
        known = set(inspect.signature(compress).parameters) - {"x", "pipeline"}
        unknown = set(self.configuration) - known
        if unknown:
            raise ValueError(f"The skecg codec has no option {unknown.pop()!r}.")
        check_positive("fs", self.configuration.get("fs"))
        CodingOptions.of(self.configuration)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(dict(data.get("configuration", {})))

    def to_dict(self) -> dict[str, Any]:
        return {"name": "skecg", "configuration": self.configuration}

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("The size depends on the data.")

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        return await _decode(chunk_bytes.to_bytes(), chunk_spec)

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        """Zarr comes here if there is a filter or a compressor, and does not say which."""
        chunk = chunk_array.as_numpy_array()
        if (chunk.shape, chunk.dtype.kind) != (chunk_spec.shape, _dtype(chunk_spec).kind):
            raise ValueError(
                "A filter such as Delta or FixedScaleOffset hands the skecg codec something else "
                "than the leads of a chunk. Leave it out; the codec finds a signal's grid itself."
            )
        if chunk.ndim == 1 and not is_exact(CodingOptions.of(self.configuration).target):
            raise ValueError(
                "In chunks of one axis the skecg codec cannot tell samples from a filter's output, "
                "on which no limit would hold. Give compressors=None and no filters."
            )
        return await self._encode(chunk_array, chunk_spec)

    async def _encode(self, chunk_array: Any, chunk_spec: Any) -> Any:
        stored = getattr(chunk_array, "stored", None)
        written = getattr(chunk_array, "written", None)
        chunk = chunk_array.as_numpy_array()
        if written is None:
            written = np.ones(chunk.shape, np.bool_)
        data = await asyncio.to_thread(
            encode_chunk, chunk, written, stored, chunk_spec.fill_value, self.configuration
        )
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _encode_partial_single(
        self, byte_setter: Any, chunk_array: Any, selection: Any, chunk_spec: Any
    ) -> None:
        is_selected = np.zeros(chunk_spec.shape, np.bool_)
        is_selected[selection] = True
        stored = None if is_selected.all() else await byte_setter.get(chunk_spec.prototype)
        chunk = await _decode(None if stored is None else stored.to_bytes(), chunk_spec)
        values = chunk_array.as_numpy_array()
        # Zarr leaves out the axes that an integer has selected.
        chunk[selection] = values.reshape(is_selected[selection].shape) if values.ndim else values
        if not chunk_spec.config.write_empty_chunks and chunk.all_equal(chunk_spec.fill_value):
            await byte_setter.delete()
        else:
            await byte_setter.set(await self._encode(chunk, chunk_spec))


def _dtype(chunk_spec: Any) -> np.dtype:
    return chunk_spec.dtype.to_native_dtype()


async def _decode(stored: bytes | None, chunk_spec: Any) -> _Decoded:
    values = np.full(chunk_spec.shape, chunk_spec.fill_value, _dtype(chunk_spec))
    if stored is not None:
        await asyncio.to_thread(decode_chunk, stored, values, chunk_spec.fill_value)
    chunk = _Decoded.from_numpy_array(values)
    chunk.stored = stored
    return chunk
