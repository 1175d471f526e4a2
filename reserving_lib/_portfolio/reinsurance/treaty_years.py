"""The account of one year of a treaty with aggregate terms, and its reinstatement premiums."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from math import inf

import pyarrow as pa

from reserving_lib._portfolio.reinsurance.aggregates import YearlyTerms, YearSum
from reserving_lib._terms.treaties import Treaty

_AMOUNTS = (
    *("deductible", "aggregate_limit", "subject_latest", "subject_reserve", "subject_se"),
    *("ceded_latest", "ceded_reserve", "ceded_reserve_at_mean"),
)
_PREMIUMS = ("reinstatement_latest", "reinstatement_outstanding", "reinstatement_reserve")
_SCHEMA = pa.schema(
    [("treaty", pa.string()), ("year_start", pa.date32())]
    + [(name, pa.float64()) for name in (*_AMOUNTS, *_PREMIUMS)]
)


@dataclass(frozen=True)
class TreatyYear:
    """subject: the year's sum before the aggregate terms.

    in_cases: the case reserves that lie in a layer; None without case reserves.
    has_error: whether the methods give the error of all of that sum.
    """

    name: str
    treaty: Treaty
    start: date
    terms: YearlyTerms
    subject: YearSum
    in_cases: float | None
    has_error: bool

    @property
    def beyond_the_mean(self) -> float:
        """What the year's distribution adds to the recovery at its mean."""
        return self.terms.ceded(self.subject) - self.terms.ceded(YearSum(self.subject.mean, 0.0))

    def row(self) -> dict[str, object]:
        terms = self.terms
        subject = self.subject
        recovered = terms.ceded(YearSum(subject.paid, 0.0))
        to_come = terms.ceded(subject) - recovered
        return self._premiums() | {
            "treaty": self.name,
            "year_start": self.start,
            "deductible": terms.deductible,
            "aggregate_limit": None if terms.limit == inf else terms.limit,
            "subject_latest": subject.paid,
            "subject_reserve": subject.reserve,
            "subject_se": subject.error if self.has_error else None,
            "ceded_latest": recovered,
            "ceded_reserve": to_come,
            "ceded_reserve_at_mean": to_come - self.beyond_the_mean,
        }

    def _premiums(self) -> dict[str, object]:
        if self.treaty.premium is None:
            return {}
        paid = self.subject.paid
        so_far = self._premium(YearSum(paid, 0.0))
        outstanding = None
        if self.in_cases is not None:
            outstanding = self._premium(YearSum(paid, self.in_cases)) - so_far
        to_come = self._premium(self.subject) - so_far
        return dict(zip(_PREMIUMS, (so_far, outstanding, to_come), strict=True))

    def _premium(self, year: YearSum) -> float:
        """Each limit that is used up is bought back at its rate, pro rata as to amount."""
        treaty = self.treaty
        assert treaty.premium is not None and treaty.limit is not None
        # The sum is at the treaty's share, while the premium and the limit are the whole layer's.
        width = treaty.ceded_share * treaty.limit
        low = self.terms.deductible
        rates = treaty.reinstatement_rates
        if isinstance(rates, Sequence):
            used = sum(rate * year.in_layer(low + n * width, width) for n, rate in enumerate(rates))
        else:
            # The last limit is not bought back.
            used = (rates or 0.0) * year.in_layer(low, self.terms.limit - width)
        return treaty.premium * used / treaty.limit


def years_table(years: Sequence[TreatyYear]) -> pa.Table:
    return pa.Table.from_pylist([year.row() for year in years], _SCHEMA)
