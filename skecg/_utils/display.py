"""What a person sees: short lists, tables in notebooks, and progress bars."""

import sys
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

_LEFT = ' style="text-align: left"'


def html_table(title: str, facts: Mapping[str, object]) -> str:
    """Return a table with a row for each fact, all shown as text and none taken for markup."""
    rows = "".join(
        f"<tr><th{_LEFT}>{escape(name)}</th><td{_LEFT}>{escape(str(value))}</td></tr>"
        for name, value in facts.items()
    )
    # These classes keep MathJax from what lies between dollar signs.
    classes = "tex2jax_ignore mathjax_ignore"
    return f'<table class="{classes}"><caption{_LEFT}>{escape(title)}</caption>{rows}</table>'


def listed(items: Iterable[object], most: int = 40) -> str:
    """Return some items with commas between, and no more than `most` of them."""
    texts = list(map(str, items))
    if len(texts) > most:
        return f"{', '.join(texts[:most])} and {len(texts) - most:,} more"
    return ", ".join(texts)


def progress_bar(verbose: bool | None, **options: Any) -> Any:
    """Return a bar that shows if `verbose` says so, and by default on a terminal or notebook."""
    from tqdm.auto import tqdm  # It is slow to import.

    return tqdm(disable=not (is_watched() if verbose is None else verbose), **options)


def is_watched() -> bool:
    """Return whether stderr is a terminal or the output of a notebook."""
    stream = sys.stderr
    if stream is None or getattr(stream, "closed", False):
        return False
    is_terminal = hasattr(stream, "isatty") and stream.isatty()
    return is_terminal or type(stream).__module__.startswith("ipykernel")
