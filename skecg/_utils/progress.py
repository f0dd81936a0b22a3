"""Progress bars for work that the library does."""

import sys
from typing import Any

from tqdm.auto import tqdm


def progress_bar(verbose: bool | None, **options: Any) -> tqdm:
    """Return a bar that shows if `verbose` says so, and by default on a terminal or notebook."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return tqdm(disable=not (watched if verbose is None else verbose), **options)
