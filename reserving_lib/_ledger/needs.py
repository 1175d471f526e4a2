"""What a portfolio asks of the query beyond plain sums. A ledger has only what was asked."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from reserving_lib._ledger.claim_readings import claim_features
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.terms import Terms


@dataclass(frozen=True, kw_only=True)
class Needs:
    """picks: by name and in their order, what the parts with a `where` pick, as JSON.

    part_threshold, threshold: the least amount of a claim that matters to a part, and to anything.
    treaty_days: the days of a month on which a treaty starts or no longer holds.
    counts: the ways in which claims are counted.
    lenders: the lines that were read under the portfolio's picks and thresholds too.
    claim_step: the months of a period of `claim_runoff`, if that method is used.
    claims_take_cases: whether its sums have the case reserves, if there are any.
    claim_features: the columns that its sums tell apart.
    """

    lines: Sequence[str]
    origin: str
    currency: str | None
    picks: Mapping[str, str]
    part_threshold: float | None
    threshold: float | None
    event_column: str | None
    treaty_days: Sequence[int]
    counts: Sequence[str]
    exposure: bool
    segments: Sequence[str]
    listed_claims: int
    lenders: Sequence[str] = ()
    report_delays: bool = False
    claim_step: int | None = None
    claims_take_cases: bool = False
    claim_features: Sequence[str] = field(default_factory=list)

    @classmethod
    def of(cls, portfolio: Portfolio) -> Needs:
        parts = portfolio.parts.items()
        picks = {name: json.dumps([part.lines, part.picked]) for name, part in parts if part.where}
        days = {day.day for treaty in portfolio.reinsurance for day in treaty.boundaries}
        segments = [*portfolio.allocate_by]
        if portfolio.allocation_key in ("incurred", "premium"):
            segments.append(portfolio.allocation_key)
        features = claim_features(portfolio)
        return cls(
            lines=portfolio.lines,
            origin=portfolio.origin,
            currency=portfolio.currency,
            picks=picks,
            part_threshold=portfolio.lowest_excess,
            threshold=portfolio.lowest_threshold,
            event_column=portfolio.event_column,
            treaty_days=sorted(days - {1}),
            counts=portfolio.ways_of_counting,
            exposure=portfolio.uses_exposure,
            report_delays=portfolio.splits_ibnr,
            segments=segments,
            listed_claims=portfolio.listed_claims,
            lenders=sorted(set(portfolio.lent_as_if.values())),
            claim_step=None if features is None else portfolio.calendar.development_months,
            claims_take_cases=features is not None and portfolio.use_case_reserves,
            claim_features=features or [],
        )

    @classmethod
    def of_scenarios(cls, terms: Terms) -> Needs | None:
        """With the smaller claims and the exposure that they need. None if they need neither."""
        booked = cls.of(terms.portfolio)
        thresholds = [booked.threshold]
        exposure = booked.exposure
        for scenario in terms.scenarios.values():
            changed = scenario.changed(terms.name, terms.portfolio)
            thresholds.append(scenario.lowest_claim(changed))
            exposure |= changed.uses_exposure
        lowest = min((each for each in thresholds if each is not None), default=None)
        wider = replace(booked, threshold=lowest, exposure=exposure)
        return None if wider == booked else wider

    def lacks_for_gross(self, wanted: Needs) -> list[str]:
        """The settings for which what was read gives no gross triangles."""
        picks = wanted.picks.items()
        has_lenders = set(wanted.lenders) <= set(self.lenders)
        suffices = {
            "lines": set(wanted.lines) <= set(self.lines),
            "origin": wanted.origin == self.origin,
            **{f"parts.{name}.where": self.picks.get(name) == how for name, how in picks},
            # A row goes to the first part that picks it.
            "the order of the parts": not picks or list(wanted.picks) == list(self.picks),
            "excess_over": self._reaches(wanted, wanted.part_threshold),
            "pattern_from": has_lenders or not (picks or wanted.part_threshold),
            "the use of claim counts": set(wanted.counts) <= set(self.counts),
            "the use of claim_runoff": self.sums_claims_as(wanted),
            "features": set(wanted.claim_features) <= set(self.claim_features),
        }
        return [name for name, is_met in suffices.items() if not is_met]

    def lacks(self, wanted: Needs) -> list[str]:
        """The settings for which it does not give every table."""
        suffices = {
            "currency": wanted.currency == self.currency,
            "reinsurance": self._reaches(wanted, wanted.threshold)
            and (wanted.threshold is None or set(wanted.lenders) <= set(self.lenders))
            and wanted.event_column in (None, self.event_column)
            and set(wanted.treaty_days) <= set(self.treaty_days),
            "the use of exposure": self.exposure or not wanted.exposure,
            "claim_counts": self.report_delays or not wanted.report_delays,
            "allocate_by": not wanted.segments or list(wanted.segments) == list(self.segments),
            "largest_claims": wanted.listed_claims <= self.listed_claims,
        }
        return self.lacks_for_gross(wanted) + [name for name, met in suffices.items() if not met]

    def lacks_for_liability(self, wanted: Needs) -> list[str]:
        """The same, without the settings that only break the figures down."""
        return self.lacks(replace(wanted, segments=(), listed_claims=0, report_delays=False))

    def sums_claims_as(self, wanted: Needs) -> bool:
        """Whether single claims were summed as the wanted `claim_runoff` takes them, if any is."""
        if wanted.claim_step is None:
            return True
        is_alike = wanted.claims_take_cases == self.claims_take_cases
        return is_alike and wanted.claim_step == self.claim_step

    def splits_as(self, wanted: Needs) -> bool:
        """Whether these lines were read so that they can be put in the wanted parts."""
        has_picks = set(wanted.picks.values()) <= set(self.picks.values())
        return has_picks and self._reaches(wanted, wanted.part_threshold)

    def _reaches(self, wanted: Needs, threshold: float | None) -> bool:
        """Whether every claim that may reach the threshold was kept."""
        if threshold is None:
            return True
        is_alike = self.threshold is not None and self.currency == wanted.currency
        return is_alike and (self.threshold or 0.0) <= threshold
