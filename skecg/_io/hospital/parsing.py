"""What the hospital formats share: ecgdatakit parses them.

Only the rhythm strip and its start are taken, so no name or identifier reaches the Record.
"""

import datetime
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skecg._io.base import Format, ReadOptions
from skecg._io.interleaving import Source, find_interleaving
from skecg._records import Lead, Record
from skecg._utils.units import microvolts

_ADC_BITS = 16
_MICROVOLTS_A_MILLIVOLT = 1000


class HospitalFormat(Format):
    #: Its name in messages.
    title: str

    @abstractmethod
    def parser(self) -> Any:
        """Import ecgdatakit's parser of the format, and return an instance."""

    def read(self, path: Path, options: ReadOptions) -> Source:
        try:
            record = _as_record(self.parser().parse(path), path.stem)
        except ImportError as error:
            raise ImportError(
                f"{path} is a {self.title} file, which needs an extra: "
                "pip install 'skecg[formats]'."
            ) from error
        except Exception as error:  # Bad files raise many kinds, which do not name the file.
            raise ValueError(f"{path}: not a valid {self.title} file ({error}).") from error
        record.source_format = self.name
        return Source(record, find_interleaving(path, record.leads))


def _as_record(parsed: Any, name: str) -> Record:
    exact_rates = list(_exact_rates(parsed.raw_metadata))
    leads = [_lead(lead, exact_rates) for lead in parsed.leads if len(lead.samples)]
    start = parsed.recording.date
    return Record(leads, name, start if isinstance(start, datetime.datetime) else None)


def _exact_rates(metadata: Any) -> Iterator[float]:
    """Yield the file's own rates from among ecgdatakit's findings. That of a lead is rounded."""
    items = metadata.items() if isinstance(metadata, dict) else enumerate(metadata)
    for key, value in items:
        if isinstance(value, dict | list):
            yield from _exact_rates(value)
        elif key in ("sampling_rate_exact", "sampling_frequency") and isinstance(value, float):
            yield float(f"{value:.12g}")


def _lead(lead: Any, exact_rates: list[float]) -> Lead:
    fs = next((fs for fs in exact_rates if round(fs) == lead.sampling_rate), lead.sampling_rate)
    unit_size = microvolts(lead.resolution_unit)
    unit = "mV" if unit_size else lead.resolution_unit or None
    scale = _MICROVOLTS_A_MILLIVOLT / unit_size if unit_size else 1
    gain = float(f"{scale / lead.resolution:.14g}")
    baseline = 0.0 - lead.offset / lead.resolution  # Never a negative zero.
    return Lead(lead.label, lead.samples + 0.0, float(fs), unit, gain, baseline, _ADC_BITS)
