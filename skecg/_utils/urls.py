"""URLs, which fsspec opens. It is slow to import, so that waits until one is used."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeGuard

#: Options for fsspec's file system, such as credentials or headers.
StorageOptions = Mapping[str, Any] | None

# fsspec also takes chains, such as "zip://a.skecg::s3://bucket/all.zip". One letter is a drive.
_URL = re.compile(r"(\w+::)*[a-zA-Z][-+.\w]+://")
_OF_LOCAL_FILES = re.compile(r"(file|local)://")
_OF_WEB = re.compile(r"https?://")


def is_url(source: Any) -> TypeGuard[str]:
    return isinstance(source, str) and bool(_URL.match(source))


def as_local(location: Any) -> Any:
    """Return the path of a URL that names a local file, and anything else as it is."""
    if is_url(location) and _OF_LOCAL_FILES.match(location):
        return Path(file_system(location, None)[1])
    return location


def shown_url(url: str) -> str:
    """Return a URL for a message, without a password or a query, which may be a token."""
    return re.sub(r"//[^/@]*@", "//", url).partition("?")[0]


def check_no_options(storage_options: StorageOptions) -> None:
    """Raise if there are options, for something that is no URL."""
    if storage_options:
        raise ValueError('storage_options is for URLs, such as "s3://bucket/name".')


def file_system(url: str, options: StorageOptions) -> tuple[Any, str]:
    """Return the file system of a URL, and its path in that."""
    import fsspec

    return fsspec.core.url_to_fs(url, **(options or {}))


def failure(url: str, action: str, error: BaseException) -> ConnectionError:
    """Return one kind of error for those of all file systems."""
    cause = re.sub(r",? url=.*", "", str(error)).replace(url, shown_url(url))
    return ConnectionError(
        f"{shown_url(url)} cannot be {action} ({type(error).__name__}: {cause})."
    )


def files_below(url: str, options: StorageOptions) -> list[Path]:
    """Return the path of each file in or below a folder, from there."""
    system, folder = file_system(url, options)
    return [Path(name).relative_to(folder) for name in system.find(folder)]


def url_below(url: str, path: Path) -> str:
    return f"{url.rstrip('/')}/{path.as_posix()}"


def check_free(url: str, options: StorageOptions) -> None:
    system, path = file_system(url, options)
    system.invalidate_cache(path)
    if system.exists(path):
        raise FileExistsError(f"{shown_url(url)} exists; overwrite=True (--force) replaces it.")


def upload(file: Path, url: str, options: StorageOptions, *, overwrite: bool) -> None:
    """Copy a finished file to a URL."""
    if not overwrite:
        check_free(url, options)
    system, path = file_system(url, options)
    how = {"method": "put"} if _OF_WEB.match(url) else {}  # It would be a POST.
    try:
        system.put_file(str(file), path, **how)
    except Exception as error:
        raise failure(url, "written", error) from error
