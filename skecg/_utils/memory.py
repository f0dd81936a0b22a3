"""How much memory this process can still have."""

from contextlib import suppress
from pathlib import Path

import psutil


def free_memory() -> int:
    """Return the bytes that are free, within the limits of the process and its container."""
    process = psutil.Process()
    rooms = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):
        rooms.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss)
    with suppress(AttributeError):  # Not every system has such limits.
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            rooms.append(limit - process.memory_info().vms)
    return min(rooms)
