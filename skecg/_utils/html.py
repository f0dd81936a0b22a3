"""Tables for notebooks. Whatever goes into one is shown as text, never taken for markup."""

from collections.abc import Iterable, Mapping
from html import escape

_LEFT = ' style="text-align: left"'


def html_table(title: str, facts: Mapping[str, object]) -> str:
    """Return a table with a row for each fact."""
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
