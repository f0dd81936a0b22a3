"""What a record states of its leads, and matching those to the leads of another."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from skecg._utils.defaults import BITS_PER_SAMPLE, FS
from skecg._utils.errors import warn_of_result
from skecg._utils.html import listed
from skecg._utils.units import unit_factor
from skecg._utils.validation import check_rate

_SAME_RATE = 0.01  # Chosen: the share by which two rates may differ.
# The names that leads get where nobody has given them any.
_PLACEHOLDER = re.compile(r"(lead|ch)\d+|")


class LeadFacts(NamedTuple):
    """What is known of a signal besides its samples. Of an array, that is nothing."""

    name: str = ""
    fs: float | None = None
    unit: str | None = None
    bits: float | None = None
    #: The lossy codings that it has been through.
    generations: int = 0
    #: Whether its name says that it holds triggers, flags or a counter.
    has_codes: bool = False

    def with_rate(self, fs: float | None) -> "LeadFacts":
        """Return these facts with the `fs` that the user has given for arrays, if they lack one."""
        return self._replace(fs=self.fs or fs)

    @property
    def states_anything(self) -> bool:
        return any(self)

    def rate(self, fs: float | None, needed_for: str) -> float:
        """Return its own rate, or else the `fs` that the user has given for arrays."""
        rate = self.fs or fs
        if rate is None:
            raise ValueError(f"{needed_for} needs fs, the sampling rate in Hz, for arrays.")
        check_rate(rate)
        return rate

    def rate_for_tuning(self, fs: float | None) -> float:
        """Return a rate on which only the size of the output depends, so that any will do."""
        return self.rate(fs or FS, "Tuning")

    def bits_per_sample(self, given: float | None) -> float:
        """Return the size of an input sample, by which a compression ratio is reckoned."""
        return given or self.bits or BITS_PER_SAMPLE


def _are_other_rates(fs: float | None, other: float | None) -> bool:
    return bool(fs and other and not math.isclose(fs, other, rel_tol=_SAME_RATE))


def warn_of_unused_rate(fs: float | None, leads: Iterable[LeadFacts]) -> None:
    """Warn if `fs`, which is for arrays, was given with records of other rates."""
    other = next((lead.fs for lead in leads if _are_other_rates(fs, lead.fs)), None)
    if other:
        warn_of_result(f"A record's own rate, {other:g} Hz, is used, and not fs={fs:g}.")


def find_leads(leads: Sequence[LeadFacts], wanted: Sequence[LeadFacts]) -> list[int | None]:
    """Return the place of each `wanted` lead among a record's `leads`; None if it is absent.

    Leads go by name, in any letter case. Only where one side has no names do they go by position.
    """
    names = [lead.name.casefold() for lead in leads]
    wanted_names = [lead.name.casefold() for lead in wanted]
    if names == wanted_names:
        return list(range(len(names)))
    shared = set(names) & set(wanted_names) - {""}
    if shared and all(names.count(x) == wanted_names.count(x) == 1 for x in shared):
        return [names.index(name) if name in shared else None for name in wanted_names]
    is_nameless = any(all(map(_PLACEHOLDER.fullmatch, side)) for side in (names, wanted_names))
    if is_nameless and len(names) == len(wanted_names):
        return list(range(len(names)))
    raise other_leads(leads, wanted)


def other_leads(leads: Sequence[LeadFacts], wanted: Sequence[LeadFacts]) -> ValueError:
    return ValueError(
        f"A record has {_described(leads)}, but the first one had {_described(wanted)}, so the "
        "columns would mean other things. Choose the same leads with Record.select, or fit again."
    )


def _described(leads: Sequence[LeadFacts]) -> str:
    count = "1 lead" if len(leads) == 1 else f"{len(leads)} leads"
    names = [lead.name for lead in leads]
    return f"{count} ({listed(names)})" if any(names) else count


class Match(NamedTuple):
    """How a record's leads become the wanted ones: which goes where, and times what."""

    order: list[int]
    factors: list[float]

    @classmethod
    def unchanged(cls, n_leads: int) -> "Match":
        return cls(list(range(n_leads)), [1.0] * n_leads)

    @classmethod
    def of(cls, leads: Sequence[LeadFacts], wanted: Sequence[LeadFacts]) -> "Match":
        """Return the match, or raise unless these are the same leads in units that convert."""
        order = [place for place in find_leads(leads, wanted) if place is not None]
        if not len(order) == len(leads) == len(wanted):
            raise other_leads(leads, wanted)
        pairs = zip(order, wanted, strict=True)
        return cls(order, [unit_factor(leads[place].unit, lead.unit) for place, lead in pairs])

    @classmethod
    def if_any(cls, leads: Sequence[LeadFacts], wanted: Sequence[LeadFacts]) -> "Match":
        """Return the match, or one that leaves the leads as they are."""
        try:
            return cls.of(leads, wanted)
        except ValueError:
            return cls.unchanged(len(leads))

    def facts(self, leads: Sequence[LeadFacts], wanted: Sequence[LeadFacts]) -> list[LeadFacts]:
        """Return what is known of the `leads` once they are matched."""
        facts = [leads[place] for place in self.order]
        for i, factor in enumerate(self.factors):
            if factor != 1:
                facts[i] = facts[i]._replace(unit=wanted[i].unit)
        return facts


def check_same_leads(leads: Sequence[LeadFacts], wanted: Sequence[LeadFacts]) -> None:
    """Raise unless a record has the wanted leads in their order, units and rates."""
    if Match.of(leads, wanted) != Match.unchanged(len(leads)):
        raise ValueError(
            "A record's leads are in another order or unit than the first one's. They are matched "
            "by the first transformer of a pipeline, which has to be fitted on the same records."
        )
    for lead, other in zip(leads, wanted, strict=True):
        if _are_other_rates(lead.fs, other.fs):
            raise ValueError(
                f"A record is sampled at {lead.fs:g} Hz, but the first one at {other.fs:g} Hz, so "
                "the columns would mean other things. Collection.read(fs=) resamples."
            )
