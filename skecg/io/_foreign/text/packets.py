"""Rows that a sensor has sent in packets, all of whose rows share one time stamp."""

import numpy as np

from skecg._utils.typing import Array

# All are chosen.
_FEWEST_ROWS = 8  # Of a packet. Times that are merely rounded are shared by fewer.
_FEWEST_PACKETS = 4
_SIZE_SLACK = 0.05  # The share of its rows, and one more, by which a packet may differ from others.
_LATE = 1.5  # A packet that comes after so many times the usual wait follows one that was lost.
_MOST_LOST_SHARE = 10  # Times the rows that have arrived.


def _first_rows(stamps: Array) -> Array:
    return np.flatnonzero(np.diff(stamps, prepend=np.nan) != 0)


def repeated_rows(stamps: Array, signals: list[Array]) -> Array:
    """Return whether each row belongs to a packet that has come before, stamp and samples alike."""
    is_repeated = np.zeros(len(stamps), np.bool_)
    firsts = _first_rows(stamps)
    sizes = np.diff(firsts, append=len(stamps))
    usual = np.median(sizes)
    if usual < _FEWEST_ROWS:
        return is_repeated
    seen = set()
    for first, size in zip(firsts.tolist(), sizes.tolist(), strict=True):
        # Copies that follow one another look like one packet of several times the size.
        n_copies = max(round(size / usual), 1)
        length = size if size % n_copies else size // n_copies
        for start in range(first, first + size, length):
            rows = slice(start, start + length)
            packet = stamps[start], b"".join(signal[rows].tobytes() for signal in signals)
            is_repeated[rows] = packet in seen
            seen.add(packet)
    return is_repeated


def place_packets(stamps: Array) -> tuple[Array, float, float] | None:
    """Return what `timing.place_rows` does, or None unless the packets are about equally large."""
    firsts = _first_rows(stamps)
    sizes = np.diff(firsts, append=len(stamps))
    usual = np.median(sizes)
    waits = np.diff(stamps[firsts])
    if len(sizes) < _FEWEST_PACKETS or usual < _FEWEST_ROWS or not (waits > 0).all():
        return None
    is_whole = np.abs(sizes - usual) <= 1 + _SIZE_SLACK * usual
    if not is_whole[1:-1].all():  # The first and the last may be cut short.
        return None
    is_late = waits > _LATE * np.median(waits)
    is_telling = ~is_late & is_whole[:-1] & is_whole[1:]
    if not is_telling.any():
        return None

    def unevenness(counts: Array) -> float:
        return float(np.std(waits[is_telling] / counts[is_telling]))

    # A stamp is that of its packet's first sample or of its last, whichever fits better.
    counts = min(sizes[:-1], sizes[1:], key=unevenness)
    n_counted = counts[is_telling].sum()
    period = waits[is_telling].sum() / n_counted
    n_lost = np.where(is_late, np.rint(waits / period) - counts, 0).clip(0)
    if n_lost.sum() > _MOST_LOST_SHARE * len(stamps):
        return None
    places = np.arange(len(stamps)) + np.repeat(np.r_[0, np.cumsum(n_lost)], sizes).astype(np.int64)
    return places, period, unevenness(counts) * usual / n_counted
