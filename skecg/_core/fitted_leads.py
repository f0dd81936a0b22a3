"""The leads that `fit` saw, to which those of all records are matched."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from skecg._core.frames import Frames, build_frames, has_row_for_each_record
from skecg._core.signals import LeadFacts, Match, check_same_leads


def _facts_by_record(frames: Frames) -> list[tuple[LeadFacts, ...]]:
    facts = frames.facts
    return [tuple(facts[rows]) for rows in frames.layouts[0].record_rows()]


class FittedLeads(NamedTuple):
    #: Those of the first record.
    leads: tuple[LeadFacts, ...]
    #: Whether all other records had them too. If not, no column has ever belonged to one lead.
    are_shared: bool = False

    @classmethod
    def of(cls, frames: Frames) -> Self | None:
        """Return the leads of some records, or None if they state nothing to match."""
        if frames.layouts[0].records is None or not any(x.states_anything for x in frames.facts):
            return None
        fitted = cls(_facts_by_record(frames)[0])
        try:
            fitted.check(fitted.line_up(frames))
        except ValueError:
            return fitted
        return fitted._replace(are_shared=True)

    def line_up(self, frames: Frames) -> Frames:
        """Return signals with each record that has these leads in their order and units.

        `Frames.as_given` undoes that.
        """
        layout = frames.layout
        if frames.sides or layout.records is None or layout.moves is not None:
            return frames
        records = _facts_by_record(frames)
        matches = {record: Match.if_any(record, self.leads) for record in set(records)}
        if all(match == Match.unchanged(len(record)) for record, match in matches.items()):
            return frames

        order: list[int] = []
        factors: list[float] = []
        facts = []
        for record in records:
            match = matches[record]
            order += [len(order) + place for place in match.order]
            factors += match.factors
            facts += match.facts(record, self.leads)
        moves = np.array(order), np.array(factors)
        lined_up = replace(layout, lengths=layout.lengths[order], facts=tuple(facts), moves=moves)
        return build_frames(frames.matrix[order] * moves[1][:, None], (lined_up,))

    def check(self, frames: Frames) -> None:
        """Raise unless each record has these leads, in their order, units and rates."""
        if frames.layouts[0].records is not None:
            for record in dict.fromkeys(_facts_by_record(frames)):
                check_same_leads(record, self.leads)


def as_columns(frames: Frames, fitted: FittedLeads | None) -> Frames:
    """Return frames as other estimators see them; raise if a column would be another lead's."""
    if fitted:
        frames = fitted.line_up(frames)
        if fitted.are_shared and has_row_for_each_record(frames.layouts, frames.sides):
            fitted.check(frames)
    return frames.by_record()
