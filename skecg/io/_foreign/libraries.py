"""Calling the libraries that parse other people's formats."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class Refusal(ValueError):
    """A file is not read for a reason of skecg's own, and may well be valid."""


@contextmanager
def parsing(path: Path, title: str, package: str | None = None) -> Iterator[None]:
    """Let whatever goes wrong name the file, or the `package` that has to be installed for it."""
    try:
        yield
    except ImportError as error:
        if package is None:
            raise
        raise ImportError(
            f"{path} is a file of the format {title}, which needs a package of the formats extra: "
            f'pip install "{package}"'
        ) from error
    except Refusal as error:
        raise ValueError(f"{path}: {error}") from error
    except (Warning, PermissionError):  # The first, where the user has made warnings errors.
        raise
    except Exception as error:  # Bad files raise many kinds, which do not name the file.
        cause = str(error).removesuffix(".") or type(error).__name__
        raise ValueError(f"{path}: not a valid {title} file ({cause}).") from error
