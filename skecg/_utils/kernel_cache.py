"""Keeping compiled kernels on disk, under a digest of all the sources that they are made from.

numba's own cache looks only at the file in which a kernel stands. But a kernel is compiled together
with functions and constants of other modules, and pip leaves the cache in place when it upgrades
them. A stale kernel would then call good files damaged, or decode them wrongly.
"""

import hashlib
import pickle
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

from skecg._utils.process import paused_collector

config: Any = numba.config

_PACKAGE = Path(__file__).parent.parent
_STARTED = time.time()
_NAME_DIGITS = 12
# Parsing the modules would take a tenth of a second at each start. ruff bans relative imports.
_IMPORT = re.compile(r"^ *(?:from (skecg[\w.]*) import (\([^)]*\)|.*)|import (skecg[\w.]*))", re.M)


class Locator:
    """Where a kernel is cached. numba takes such a class from `CACHE_LOCATOR_CLASSES`."""

    def __init__(self, folder: Path, digest: str) -> None:
        self._folder = folder
        self._digest = digest

    @classmethod
    def from_function(cls, function: Any, file: str) -> "Locator | None":
        """Return the first of numba's usual folders that can take the kernel, or that has it."""
        digest = _digest_of(Path(file))
        kinds: list[Any] = [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
        if config.CACHE_DIR:
            kinds.insert(0, caching.UserProvidedCacheLocator)
        for kind in kinds:
            folder = Path(kind(function, file).get_cache_path())
            if kind.from_function(function, file) or _files_of(function, folder, digest):
                return cls(folder, digest)
        return None

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        """Return a part of the files' names. So no index can lead to the code of other sources."""
        return self._digest


def keep_on_disk(dispatcher: Any) -> None:
    """Cache what `dispatcher` compiles. A cache that fails costs only the time to compile again."""
    usual_locators = config.CACHE_LOCATOR_CLASSES
    config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        dispatcher.enable_caching()
    except (RuntimeError, OSError):  # There is no folder for it, or no source to check it against.
        return
    finally:
        config.CACHE_LOCATOR_CLASSES = usual_locators
    dispatcher.compile = partial(_compile, dispatcher)


def _compile(dispatcher: Any, signature: Any) -> Any:
    function = dispatcher.py_func
    folder = Path(dispatcher.stats.cache_path)
    current = _files_of(function, folder, _digest_of(Path(function.__code__.co_filename)))
    for stale in _files_of(function, folder) - current:
        with suppress(OSError):
            stale.unlink()
    try:
        with paused_collector():
            return type(dispatcher).compile(dispatcher, signature)
    except (EOFError, pickle.UnpicklingError):
        if not current:
            raise
        for damaged in current:
            damaged.unlink(missing_ok=True)
        return _compile(dispatcher, signature)
    except OSError:  # It is compiled now, and only could not be saved.
        return type(dispatcher).compile(dispatcher, signature)


def _files_of(function: Any, folder: Path, digest: str = "*") -> set[Path]:
    module = Path(function.__code__.co_filename).stem
    return set(folder.glob(f"{module}.{function.__qualname__}-{digest}.*.nb[ic]"))


@cache
def _digest_of(module: Path) -> str:
    """Return the digest of a module's file, and of those that it imports from skecg."""
    found = {module}
    waiting = [module]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting.extend(new)
    digests = sorted(_read(file)[0] for file in found)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:_NAME_DIGITS]


@cache
def _read(module: Path) -> tuple[bytes, frozenset[Path]]:
    """Return the digest of one file, and the files of skecg that it imports."""
    source = module.read_bytes()
    if _STARTED < module.stat().st_mtime <= time.time():
        raise RuntimeError(f"{module} has changed while this process ran.")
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
