"""The Zarr 3 codec "skecg", and the bytes of its chunks. docs/format.md has their layout.

A record that was written in parts has a piece for each, so that no sample is coded twice.
"""

import asyncio
import inspect
import zlib
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin
from zarr.core.buffer.cpu import NDBuffer

from skecg._compressor.target import default_target, is_exact
from skecg._core.layout import runs
from skecg._entropy.fields import Reader, Writer
from skecg._utils.arrays import Array
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.units import listed_units, unit_of_each
from skecg._utils.validation import check_positive, looks_transposed
from skecg.io._compressing import Compression, compress
from skecg.io._decompressing import decompress
from skecg.io._options import CodingOptions
from skecg.metrics import wave_error

_BY_CHANCE = 4  # This many real samples at a record's end may happen to equal the fill value.
_IN_PIECES = b"\0"  # No `.skecg` file starts so.
_CODED, _DEFLATED = range(2)
# A limit that was missed is tightened by a little more than the miss, but never to nothing.
_MARGIN = 0.97
_MOST_TIGHTENING = 0.1


class _Piece(NamedTuple):
    """A rectangle of a record."""

    leads: slice
    times: slice
    kind: int
    blob: bytes


def _records(chunk: Array) -> Array:
    return chunk.reshape(-1, *np.atleast_2d(chunk).shape[-2:])


def decode_chunk(data: bytes, chunk: Array, fill: Any) -> None:
    """Write the records of `data` over the fill values in `chunk`."""
    records = _records(chunk)
    for leads, blob in zip(records, _blobs(data, len(records)), strict=True):
        for piece in _read_pieces(blob, leads.shape):
            _decode_piece(piece, leads[piece.leads, piece.times], fill)


def _blobs(data: bytes, count: int) -> list[bytes]:
    source = Reader(data)
    blobs = [source.blob() for _ in range(count)]
    source.check_end()
    return blobs


def _read_pieces(blob: bytes, shape: tuple[int, ...]) -> list[_Piece]:
    if not blob.startswith(_IN_PIECES):
        return [_Piece(slice(0, shape[0]), slice(0, shape[1]), _CODED, blob)] if blob else []
    source = Reader(blob[len(_IN_PIECES) :])
    pieces = []
    for _ in range(source.uint()):
        leads, times = (_read_span(source, length) for length in shape)
        pieces.append(_Piece(leads, times, source.uint(_CODED, _DEFLATED), source.blob()))
    source.check_end()
    return pieces


def _read_span(source: Reader, length: int) -> slice:
    start = source.uint(0, length - 1)
    return slice(start, source.uint(start + 1, length))


def _decode_piece(piece: _Piece, out: Array, fill: Any) -> None:
    out[:] = fill
    if piece.kind == _DEFLATED:
        try:
            data = zlib.decompressobj().decompress(piece.blob, out.nbytes + 1)
        except zlib.error as error:
            raise CorruptFileError(f"The data is damaged: a record's piece ({error}).") from error
        require(len(data) == out.nbytes, "a piece of a record has another size than it says")
        out[:] = np.frombuffer(data, out.dtype.newbyteorder("<")).reshape(out.shape)
    elif piece.blob:
        decoded = decompress(piece.blob)
        fits = np.ndim(decoded) == 2 and np.all(np.less_equal(decoded.shape, out.shape))
        require(fits, "a record does not have the shape of its chunk")
        out[: len(decoded), : decoded.shape[1]] = decoded


def encode_chunk(
    chunk: Array, written: Array, stored: bytes | None, fill: Any, options: dict[str, Any]
) -> bytes:
    """Code the samples that were `written`. The others keep what they have in `stored`."""
    records = _records(chunk)
    if looks_transposed(records.shape):
        raise ValueError(
            f"The last two axes of a chunk must be leads and time; got chunks of {chunk.shape}. "
            "Transpose the array, or give Zarr a TransposeCodec as a filter."
        )
    blobs = [b""] * len(records) if stored is None else _blobs(stored, len(records))
    out = Writer()
    for leads, is_new, blob in zip(records, _records(written), blobs, strict=True):
        if is_new.any():
            pieces = _read_pieces(blob, leads.shape) + _new_pieces(leads, is_new, fill, options)
            blob = _write_pieces(_visible(pieces, leads.shape))
        out.blob(blob)
    return out.getvalue()


def _new_pieces(leads: Array, is_new: Array, fill: Any, options: dict[str, Any]) -> list[_Piece]:
    """Return a piece for each run of leads in which the same times were written."""
    units = unit_of_each(options.get("units"), len(leads))
    pieces = []
    for _, members in groupby(range(len(leads)), lambda i: is_new[i].tobytes()):
        rows = list(members)
        spans = runs(is_new[rows[0]]).tolist()
        if not spans:
            continue
        place = slice(rows[0], rows[-1] + 1), slice(spans[0][0], spans[-1][1])
        if len(spans) == 1:
            blob = _encode(leads[place], units[place[0]], fill, options)
            pieces.append(_Piece(*place, _CODED, blob))
        else:  # Scattered samples are no waveform, and those between must stay as they are.
            data = leads[place].astype(leads.dtype.newbyteorder("<")).tobytes()
            pieces.append(_Piece(*place, _DEFLATED, zlib.compress(data)))
    return pieces


def _visible(pieces: list[_Piece], shape: tuple[int, ...]) -> list[_Piece]:
    """Return the pieces that later ones do not cover."""
    is_covered = np.zeros(shape, np.bool_)
    visible = []
    for piece in reversed(pieces):
        if not is_covered[piece.leads, piece.times].all():
            visible.append(piece)
        is_covered[piece.leads, piece.times] = True
    return visible[::-1]


def _write_pieces(pieces: list[_Piece]) -> bytes:
    first = pieces[0]
    if len(pieces) == 1 and (first.leads.start, first.times.start, first.kind) == (0, 0, _CODED):
        return first.blob
    out = Writer()
    out.raw(_IN_PIECES)
    out.uint(len(pieces))
    for leads, times, kind, blob in pieces:
        for number in (leads.start, leads.stop, times.start, times.stop, kind):
            out.uint(number)
        out.blob(blob)
    return out.getvalue()


def _encode(leads: Array, units: list[str | None], fill: Any, options: dict[str, Any]) -> bytes:
    """Code leads without the fill values at the end of either axis, which may be padding."""
    if np.isnan(fill):
        is_real = ~np.isnan(leads)
    else:
        is_real = (leads != fill) | (np.signbit(leads) != np.signbit(fill))
    if not is_real.any():
        return b""
    n_leads = np.flatnonzero(is_real.any(axis=1))[-1] + 1
    n_times = np.flatnonzero(is_real.any(axis=0))[-1] + 1
    # The wave error's windows depend on the length and on the gaps, so it has to hold whether
    # values that equal the fill value are real or not.
    is_doubtful = not (np.isnan(fill) or is_real[:n_leads, :n_times].all())
    shortest = n_times if is_doubtful else n_times + 1
    lengths = range(shortest, min(n_times + _BY_CHANCE, leads.shape[1]) + 1)
    coding = CodingOptions.of(options, units=units[:n_leads], fill_value=float(fill))
    try:
        return _encode_for_lengths(leads[:n_leads], n_times, lengths, coding, options)
    except ValueError as error:
        if "cr" not in coding.target:
            raise
        raise ValueError(
            f"A chunk has {n_times} samples of each lead of a record. {error} If that is the short "
            "end of the array, choose chunks that divide its length, or a limit on distortion."
        ) from None


def _encode_for_lengths(
    leads: Array, n_times: int, lengths: range, coding: CodingOptions, options: dict[str, Any]
) -> bytes:
    """Code the first `n_times` samples, so that the wave error holds over each of the `lengths`.

    The first attempt that holds will do. `solve` would go on coding, to come close to the limit.
    """
    target = coding.target or default_target(listed_units(coding.units))
    limit = target.get("wave_error")
    fs = options["fs"]
    copy = leads.copy()
    while True:
        blob = Compression(leads[:, :n_times], fs, coding).tobytes(options.get("n_jobs"))
        if not (limit and lengths):
            return blob
        copy[:, :n_times] = decompress(blob)
        worst = max(wave_error(leads[:, :n], copy[:, :n], fs) for n in lengths)
        if worst <= limit:
            return blob
        tighter = target["wave_error"] * max(_MARGIN * limit / worst, _MOST_TIGHTENING)
        target = target | {"wave_error": tighter}
        coding = replace(coding, target=target)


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
