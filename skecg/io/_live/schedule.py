"""When the journal is coded, and into which chunks."""

import math
from dataclasses import dataclass

from skecg._signal.waves import size_reach, window_length
from skecg.io._container.chunks import Extent
from skecg.io._division import block_length, chunk_length, divide, is_long
from skecg.io._options import CodingOptions

# Chosen. A rewrite copies the coded bytes, so it waits until the journal has this share of them.
# All rewrites together then write a fixed multiple of the journal, however long the recording is.
_LEAST_JOURNAL_SHARE = 1 / 16


@dataclass(frozen=True)
class CodingSchedule:
    options: CodingOptions
    n_leads: int
    fs: float

    def is_due(self, n_coded: int, n_samples: int, coded_bytes: int, journal_bytes: int) -> bool:
        """Return whether a rewrite should begin."""
        is_worth_copying = journal_bytes >= _LEAST_JOURNAL_SHARE * coded_bytes
        return is_worth_copying and self._n_ready(n_coded, n_samples) > 0

    def ready_chunks(self, n_coded: int, n_samples: int) -> list[Extent]:
        """Return the chunks that can be coded while the recording goes on."""
        n_chunks = self._n_ready(n_coded, n_samples)
        if not n_chunks:
            return []
        stop = n_coded + n_chunks * self._chunk_length(n_samples)
        return divide(n_coded, stop, n_chunks, self._block_length(n_samples))

    def last_chunks(self, n_coded: int, n_samples: int) -> list[Extent]:
        """Return the chunks of all samples that are left at the end."""
        if n_coded == n_samples:
            return []
        ratio = (n_samples - n_coded) / self._chunk_length(n_samples)
        n_chunks = math.ceil(ratio) if self.options.chunk_seconds else max(round(ratio), 1)
        return divide(n_coded, n_samples, n_chunks, self._block_length(n_samples))

    def context_start(self, sample: int) -> int:
        """Return the first sample on which the limits depend of a chunk that starts at `sample`."""
        window = window_length(self.fs)
        return max(sample - size_reach(self.fs), 0) // window * window

    def _n_ready(self, n_coded: int, n_samples: int) -> int:
        # A recording that ends within the hour is best coded in one go, as `compress` does it.
        if self.options.chunk_seconds is None and not is_long(n_samples / self.fs):
            return 0
        # The limits of a chunk's last samples depend on those that follow.
        n_settled = n_samples - size_reach(self.fs)
        return max(n_settled - n_coded, 0) // self._chunk_length(n_samples)

    def _block_length(self, n_samples: int) -> int | None:
        return block_length(self.options, self.fs, n_samples / self.fs)

    def _chunk_length(self, n_samples: int) -> int:
        """Return the samples of a chunk, which are whole blocks if they can be."""
        length = chunk_length(self.n_leads, self.fs, self.options.chunk_seconds)
        block = self._block_length(n_samples) or length
        return length // block * block if length >= 2 * block else length
