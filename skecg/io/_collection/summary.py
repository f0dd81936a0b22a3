"""What a collection shows of itself."""

from collections.abc import Sequence

import pandas as pd

from skecg._compressor.target import is_exact
from skecg._utils.html import listed
from skecg.io._collection.form import lead_names
from skecg.io._collection.parquet import N_TIMES, RATE, SIZE
from skecg.io._container.header import Header


def summarise(
    facts: pd.DataFrame, columns: Sequence[object], headers: list[Header]
) -> dict[str, str]:
    """Return a collection in words, given its own columns and the headers of some records."""
    sample = "" if len(headers) == len(facts) else f" (in {len(headers)} sampled)"
    rates = (f"{fs:g} Hz" if fs > 0 else "unknown or mixed" for fs in facts[RATE].unique())
    leads = dict.fromkeys(listed(lead_names(header)) for header in headers)
    units = dict.fromkeys(lead.unit or "unknown" for header in headers for lead in header.leads)
    limits = dict.fromkeys(map(_limits, headers))
    return {
        "Records": f"{len(facts):,}, in {facts[SIZE].sum():,} bytes",
        "Rate": listed(rates),
        "Samples": _span(facts[N_TIMES]),
        "Leads": f"{'; or '.join(leads)}{sample}",
        "Units": f"{listed(units)}{sample}",
        "Limits": f"{'; or '.join(limits)}{sample}",
        "Columns": listed(columns) or "none",
    }


def _span(counts: pd.Series) -> str:
    return " to ".join(f"{count:,}" for count in sorted({counts.min(), counts.max()}))


def _limits(header: Header) -> str:
    limits = (f"{name}={limit:.3g}" for name, limit in header.target.items())
    return "lossless" if is_exact(header.target) else listed(limits) or "none"
