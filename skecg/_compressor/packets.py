"""Short windows: each one's chain within a size, and the packet that holds it."""

import binascii
import hashlib
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from skecg._compressor.budget import Budget
from skecg._compressor.leads import LeadsEncoder, encode_waveforms
from skecg._compressor.reference import Reference
from skecg._compressor.stages import Stages
from skecg._compressor.step_sizes import StepSizes
from skecg._compressor.target import OutOfReach, TargetMissed
from skecg._core.chain import Bundle, Chain, WrittenChain, most_values
from skecg._core.frames import KINDS
from skecg._core.layout import Layout
from skecg._core.shared import models_bytes
from skecg._entropy.fields import Reader, Writer
from skecg._signal import estimates
from skecg._utils import spec
from skecg._utils.arrays import Array
from skecg._utils.errors import CorruptFileError, require
from skecg._utils.process import one_blas_thread
from skecg.transformers._on_frames import Foreign

# Tuned: the default codec takes so many bytes, more for each lead, and at least this share of the
# estimate for its coefficients. In longer windows its own model of the beats may do far better.
_DEFAULT_HEAD = 10
_DEFAULT_HEAD_A_LEAD = 20
_DEFAULT_SHARE = 0.85
_LONGEST_SHORT_WINDOW = 2048


def _shortened(chain: WrittenChain) -> bytes:
    """Return a chain without its tag if that is `LearnedCoder`'s, and else with a byte more."""
    is_usual = chain.data[:1] == bytes([spec.Tag.LEARNED])
    return chain.data[1:] if is_usual else spec.OTHER_CHAIN + chain.data


def _read_shortened(source: Reader, signals: Layout) -> Chain:
    is_usual = not source.skip(spec.OTHER_CHAIN)
    return Chain.read(source, signals, KINDS[spec.Tag.LEARNED] if is_usual else None)


class Windows(Bundle):
    """A shortened chain for each record, or else for each row."""

    tag = spec.Tag.WINDOWS

    def write(self, out: Writer) -> None:
        out.raw(b"".join(_shortened(chain) for _, chain in self.parts))

    @classmethod
    def read(cls, source: Reader, before: Layout) -> Self:
        layouts = (Layout.of_signals(before.lengths[rows]) for rows in before.recordings(False))
        return cls((), tuple(_read_shortened(source, layout) for layout in layouts))


def encode_window(
    encoder: LeadsEncoder, max_bytes: float, head_bytes: int, leads: Array, budget: Budget
) -> WrittenChain:
    """Return the chain that keeps the budget, or else the best whose packet has `max_bytes`."""
    room = max_bytes - head_bytes - spec.PACKET_CHECK_BYTES  # For the shortened chain.
    with one_blas_thread():
        if budget.n_bytes is not None and budget.n_bytes < room:
            return _to_size(encoder, leads, budget, budget.n_bytes)
        if math.isinf(max_bytes):
            return _to_limits(encoder, leads, budget)
        if budget.squared_error is not None or budget.has_local_limits:
            with suppress(OutOfReach):
                chain = _to_limits(encoder, leads, budget)
                if len(_shortened(chain)) <= room:
                    return chain
        try:
            return _to_size(encoder, leads, budget.of_size(max_bytes), room - 1)
        except OutOfReach as error:
            raise TargetMissed(
                f"max_bytes={max_bytes} cannot be met on this signal; the nearest that can is "
                f"max_bytes={round(error.ratio * max_bytes) + head_bytes + 1}."
            ) from None


def _to_size(encoder: LeadsEncoder, leads: Array, budget: Budget, size: float) -> WrittenChain:
    """Return the best chain of this `size`, or of two bytes more if shortening saves those."""
    if encoder.stages.is_learned:
        [chain] = encode_waveforms(encoder, [(leads, replace(budget, n_bytes=size + 2))])
        if len(_shortened(chain)) <= size + 1:
            return chain
    return encode_waveforms(encoder, [(leads, replace(budget, n_bytes=size))])[0]


def _to_limits(encoder: LeadsEncoder, leads: Array, budget: Budget) -> WrittenChain:
    """Return the pipeline's chain; or the default's, if a learnt model does worse than that."""
    if not encoder.stages.is_learned:
        return encode_waveforms(encoder, [(leads, budget)])[0]
    chains = []
    with suppress(OutOfReach):
        chains = encode_waveforms(encoder, [(leads, budget)])
    if not chains or _default_may_beat(len(chains[0]), leads, budget):
        chains.append(_to_limits(LeadsEncoder(Stages.of(None), encoder.effort), leads, budget))
    return min(chains, key=lambda chain: len(_shortened(chain)))


def _default_may_beat(size: int, leads: Array, budget: Budget) -> bool:
    """Return whether the default codec might get under `size` bytes, without running it."""
    rest = size - _DEFAULT_HEAD - _DEFAULT_HEAD_A_LEAD * len(leads)
    is_plain = budget.allows_error_on_every_lead and not budget.verbatim
    if rest <= 0 or leads.shape[1] > _LONGEST_SHORT_WINDOW or not is_plain:
        return rest > 0
    reference = Reference(leads, budget)
    steps = StepSizes(reference, rotate=True).medians()
    bits = estimates.bits_at_unit_step(reference.bridged / steps[:, None], budget.fs)
    return 8 * rest > _DEFAULT_SHARE * bits


class PacketFormat(NamedTuple):
    """What both ends know of the packets, and so leave out of them."""

    models: list[Any]
    #: That of most windows, `(n_times,)` or `(n_leads, n_times)`; empty if there is none.
    shape: tuple[int, ...]

    def _with_check(self, body: bytes) -> bytes:
        digest = hashlib.sha256(repr(self.shape).encode() + models_bytes(self.models)).digest()
        seed = int.from_bytes(digest[: spec.PACKET_CHECK_BYTES])
        return body + binascii.crc_hqx(body, seed).to_bytes(spec.PACKET_CHECK_BYTES)

    def head(self, shape: tuple[int, ...]) -> bytes:
        """Return the bytes that a packet starts with, if its window has this shape."""
        out = Writer()
        if shape != self.shape:
            out.raw(spec.OTHER_SHAPE)
            out.uint(shape[0] if len(shape) == 2 else 0)
            out.uint(shape[-1])
        return out.getvalue()

    def write(self, head: bytes, chain: WrittenChain) -> bytes:
        if {*chain.kinds, *chain.foreign} - {*KINDS.values(), Foreign, *self.models}:
            raise ValueError(
                "The other end could not read this packet. OnFrames needs shared=True, and a stage "
                "of your own needs skecg.base.register_stage."
            )
        return self._with_check(head + _shortened(chain))

    def read(self, packet: bytes) -> Array:
        body = packet[: -spec.PACKET_CHECK_BYTES]
        if not body or packet != self._with_check(body):
            raise CorruptFileError("The packet is damaged, or was made with another model.")
        source = Reader(body, KINDS | {Foreign.tag: Foreign})
        source.foreign = list(self.models)
        shape = self.shape
        if source.skip(spec.OTHER_SHAPE):
            n_leads = source.uint()
            shape = (n_leads, source.uint()) if n_leads else (source.uint(),)
        is_possible = shape and min(shape) > 0 and math.prod(shape) <= spec.MAX_PACKET_SAMPLES
        require(is_possible, "its window has an impossible shape")
        layout = Layout.of_shape(math.prod(shape[:-1]), shape[-1])
        source.max_values = most_values(*layout.shape)
        chain = _read_shortened(source, layout)
        source.check_end()
        with np.errstate(all="ignore"):  # A check can be right for numbers that no encoder wrote.
            return chain.restore().reshape(shape)
