"""URLs, which fsspec opens. It is slow to import, so that waits until one is used."""

import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeGuard
from urllib.parse import quote

#: Options for fsspec's file system, such as credentials or headers.
StorageOptions = Mapping[str, Any] | None

# fsspec also takes chains, such as "zip://a.skecg::s3://bucket/all.zip". One letter is a drive.
_URL = re.compile(r"(\w+::)*[a-zA-Z][-+.\w]+://")
_OF_LOCAL_FILES = re.compile(r"(file|local)://")
_WEB = re.compile(r"\b(https?)://.*")
# A user's name with any password, which may have a slash in it; and a query, which may be a token.
_SECRETS = re.compile(r"(?<=://)([^/:]*:(?!\d*/|:).*|[^/]*)@|\?.*")

_PAUSES = (0.5, 1.5)  # In seconds, before each further attempt. They outlast a server's restart.
_PATIENCE = 60  # The seconds for which a server may be silent.
_TRY_LATER = (408, 429, 500, 502, 503, 504)  # The statuses of HTTP that may pass.

# In a forked child fsspec forgets these. That would close their sockets, and hang the parent.
_with_connections: dict[int, Any] = {}


def is_url(source: Any) -> TypeGuard[str]:
    return isinstance(source, str) and bool(_URL.match(source))


def as_local(location: Any) -> Any:
    """Return the path of a URL that names a local file, and anything else as it is."""
    if is_url(location) and _OF_LOCAL_FILES.match(location):
        return Path(_file_system(location, None)[1])
    return location


def on_disk(location: Any) -> Path:
    """Return the path of what cannot be behind a URL."""
    location = as_local(location)
    if is_url(location):
        raise ValueError(f"{shown_url(location)} is a URL, and this has to be on a local disk.")
    return Path(location)


def shown_url(text: str) -> str:
    """Return a URL, or a text that has some, as a message may show it."""
    return _SECRETS.sub("", text)


def check_no_options(storage_options: StorageOptions) -> None:
    """Raise if there are options, for something that is no URL."""
    if storage_options:
        raise ValueError('storage_options is for URLs, such as "s3://bucket/name".')


def url_below(url: str, path: Path) -> str:
    """Return the URL of a file in a folder. That may end in a query, or in the zip that has it."""
    folder, rest = re.findall(r"(.*?://.*?)((?:\?|::).*|$)", url)[0]
    name = quote(path.as_posix(), safe="/=") if _WEB.search(folder) else path.as_posix()
    return f"{folder}{name}{rest}" if folder.endswith("/") else f"{folder}/{name}{rest}"


def _file_system(url: str, options: StorageOptions) -> tuple[Any, str]:
    """Return the file system of a URL, and its path in that."""
    import fsspec

    options = dict(options or {})
    if _WEB.match(url):
        options = _for_http(url, options)
    elif web := _WEB.search(url):  # In a chain, each file system has its options under its name.
        _file_system(web[0], options.get(web[1]))  # The chain will use this very one.
        options[web[1]] = _for_http(web[0], options.get(web[1], {}))
    system, path = fsspec.core.url_to_fs(url, **options)
    if system.async_impl:
        _with_connections[id(system)] = system
    return system, path


def _for_http(url: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the user's options, and ours for all that they leave open.

    By default aiohttp spells a URL anew, which breaks its signature, and ends any transfer after
    five minutes.
    """
    from aiohttp import ClientTimeout

    timeout = ClientTimeout(sock_connect=_PATIENCE, sock_read=_PATIENCE)
    client = {"requote_redirect_url": False, "timeout": timeout, **options.get("client_kwargs", {})}
    is_encoded = url.isascii() and " " not in url
    return {"encoded": is_encoded, **options, "client_kwargs": client}


class Remote:
    """What a URL names. Any process may use it, and none of its errors has a secret."""

    def __init__(self, url: str, options: StorageOptions) -> None:
        self.name = shown_url(url)
        self._url = url
        self._options = options
        self._connections: dict[int, tuple[Any, str]] = {}  # By process.

    def ask(self, request: Callable[[Any, str], Any], action: str = "read") -> Any:
        """Return `request` of the file system and the path, trying again what may yet succeed."""
        for pause in (*_PAUSES, None):
            try:
                if os.getpid() not in self._connections:
                    self._connections[os.getpid()] = _file_system(self._url, self._options)
                return request(*self._connections[os.getpid()])
            except Exception as error:  # Each file system has its own.
                failure, may_pass = self._explained(error, action)
            if not (may_pass and pause):
                break
            time.sleep(pause)
        raise failure  # Here it is not chained to the library's error, which has the whole URL.

    def _explained(self, error: BaseException, action: str) -> tuple[Exception, bool]:
        """Return our error for that of a file system, and whether its cause may pass."""
        # fsspec makes a FileNotFoundError of any failure over HTTP, and names just the URL.
        if isinstance(error, FileNotFoundError) and _WEB.match(str(error)):
            error = error.__cause__ or error
        status = getattr(error, "status", None)
        if isinstance(error, FileNotFoundError) or status == 404:
            return FileNotFoundError(f"{self.name} does not exist."), False
        cause = shown_url(re.sub(r",? url=.*", "", str(error)))
        message = f"{self.name} cannot be {action} ({type(error).__name__}: {cause})."
        if isinstance(error, ImportError | ValueError):
            return (ImportError if isinstance(error, ImportError) else ValueError)(message), False
        is_refusal = isinstance(error, PermissionError) or status not in (None, *_TRY_LATER)
        return ConnectionError(message), not is_refusal

    def facts(self) -> dict[str, Any]:
        """Return what the file system says of the file now, such as its size."""
        facts = self.ask(self._facts)
        if facts.get("url", "").endswith("/") and facts.get("mimetype") == "text/html":
            raise ValueError(
                f"{self.name} is a folder, and HTTP cannot list one. Give the URL of each file; "
                "concat_collections joins collections."
            )
        if facts["type"] == "directory":
            raise IsADirectoryError(f"{self.name} is a folder, not a file.")
        return facts

    def _facts(self, system: Any, path: str) -> dict[str, Any]:
        if "cache::" in self._url:  # A cache's `info` is not about the copy that it reads.
            with suppress(FileNotFoundError, IsADirectoryError), system.open(path) as file:
                return {"type": "file", "size": file.seek(0, os.SEEK_END)}
        system.invalidate_cache(path)
        return system.info(path)

    def files_below(self) -> list[Path]:
        """Return the path of each file in or below a folder, from there."""
        return self.ask(lambda system, top: [Path(x).relative_to(top) for x in system.find(top)])

    def check_free(self) -> None:
        """Raise unless there is sure to be no such file. `exists` takes any error for a no."""
        try:
            self.facts()
        except FileNotFoundError:
            return
        except ConnectionError as error:
            raise ConnectionError(
                f"{error} So it may exist; overwrite=True (--force) writes it without asking."
            ) from None
        raise FileExistsError(f"{self.name} exists; overwrite=True (--force) replaces it.")

    def upload(self, file: Path, *, overwrite: bool) -> None:
        """Send a finished file. If that fails, it is moved to a folder that the error names."""
        how: dict[str, Any] = {}
        if _WEB.match(self._url):
            # It would be a POST of unstated length, which a redirect may turn into a GET.
            headers = {**(self._options or {}).get("headers", {})}
            headers["Content-Length"] = str(file.stat().st_size)
            how = {"method": "put", "headers": headers, "max_redirects": 1}
        try:
            if not overwrite:
                self.check_free()
            self.ask(lambda system, path: system.put_file(str(file), path, **how), "written")
        except (ConnectionError, FileNotFoundError) as error:
            kept = shutil.move(file, tempfile.mkdtemp(prefix="skecg-unsent-"))
            raise ConnectionError(f"{error} The file is not sent, and is kept as {kept}.") from None
