"""A cache for numba's kernels that notices a change in any source that they are made from.

numba's own cache looks only at the file in which a kernel stands. But a kernel is compiled together
with functions and constants of other modules, and pip leaves the cache in place when it upgrades
them. A stale kernel would then call good files damaged, or decode them wrongly.
"""

import hashlib
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = Path(__file__).parent.parent
_STARTED = time.time()
_NAME_DIGITS = 12
# Parsing the modules would take a tenth of a second at each start. ruff bans relative imports.
_IMPORT = re.compile(r"^ *(?:from (skecg[\w.]*) import (\([^)]*\)|.*)|import (skecg[\w.]*))", re.M)


class KernelCache(FunctionCache):
    """The compiled forms of a function, in files that are named after the digest of its sources."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._sources = _sources_of(Path(function.__code__.co_filename))
        digests = sorted(_read(file)[0] for file in self._sources)
        digest = hashlib.sha256(b"".join(digests)).hexdigest()
        self._name_prefix = f"{self._impl.filename_base}.{digest[:_NAME_DIGITS]}"
        self._cache_file = IndexDataCacheFile(self.cache_path, self._name_prefix, digest)

    def load_overload(self, *args: Any) -> Any:
        return None if self._has_changed() else super().load_overload(*args)

    def save_overload(self, *args: Any) -> None:
        if self._has_changed():
            return
        with suppress(OSError):  # A full disk should cost only the time to compile again.
            super().save_overload(*args)
            for file in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nb[ic]"):
                if not file.name.startswith(self._name_prefix):
                    file.unlink()

    def _has_changed(self) -> bool:
        """Return whether a source was written while this process ran, so that it may differ."""
        try:
            return any(_STARTED < file.stat().st_mtime <= time.time() for file in self._sources)
        except OSError:
            return True


@cache
def _sources_of(module: Path) -> frozenset[Path]:
    """Return a module's file, and those that it imports from skecg, directly or not."""
    found = {module}
    waiting = [module]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting.extend(new)
    return frozenset(found)


@cache
def _read(module: Path) -> tuple[bytes, frozenset[Path]]:
    """Return the digest of one file, and the files of skecg that it imports."""
    source = module.read_bytes()
    names = _imported_names(source.decode(errors="replace"))
    files = frozenset(filter(None, map(_file_of, names)))
    return hashlib.sha256(source).digest(), files


def _imported_names(source: str) -> Iterator[str]:
    """Yield each dotted name that an import statement may load as a module."""
    for package, members, module in _IMPORT.findall(source):
        yield package or module
        for member in re.findall(r"\w+", members):
            yield f"{package}.{member}"


@cache
def _file_of(name: str) -> Path | None:
    """Return the source of a module of skecg, or None if the name is no module."""
    path = _PACKAGE.joinpath(*name.split(".")[1:])
    candidates = path.with_suffix(".py"), path / "__init__.py"
    return next((file for file in candidates if file.is_file()), None)
