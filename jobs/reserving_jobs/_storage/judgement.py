"""What a run read of the warehouse's judgement when it started. Its stages read no more."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

# The names of the doubts, with what each finds.
DOUBTS = {
    "entries_decided": "an entry waits, has clashed, or was applied without the approval it needs",
    "entries_used": "the warehouse has entries in force, and the file does not ask for them",
    "file_approved": "the file has changed, and no second person has approved that",
    "file_overridden": "a key was edited in the file, and an entry overrides it",
}


@dataclass(frozen=True)
class UsedEntry:
    """changes: as in the table `judgements`."""

    id: str
    portfolio: str
    changes: str


@dataclass(frozen=True)
class Doubt:
    """A warning on a portfolio's judgement, for each month from `since` on."""

    portfolio: str
    check_name: str
    detail: str
    since: date = date.min


@dataclass(frozen=True)
class RunJudgement:
    """entries: those in force, in their order. None if the file alone holds the judgement.

    files: under approval, what the file says of each portfolio, as JSON.
    """

    entries: Sequence[UsedEntry] | None = None
    files: Mapping[str, str] = field(default_factory=dict)
    doubts: Sequence[Doubt] = ()

    def columns(self, portfolio: str, lenders: Sequence[str]) -> dict[str, str | None]:
        """Of the portfolio's row in `runs`. lenders: the portfolios whose patterns it borrows."""
        ids = [each.id for each in self.entries or () if each.portfolio in (portfolio, *lenders)]
        return {
            "entries": None if self.entries is None else json.dumps(ids),
            "file_settings": self.files.get(portfolio),
        }

    def verdicts(
        self, dates: Sequence[date], portfolios: Sequence[str]
    ) -> Iterator[dict[str, Any]]:
        for doubt in self.doubts:
            for day in dates:
                if doubt.since <= day and doubt.portfolio in portfolios:
                    yield {
                        "valuation_date": day,
                        "portfolio": doubt.portfolio,
                        "suite": "judgement",
                        "check_name": doubt.check_name,
                        "column_name": None,
                        "status": "warning",
                        "detail": doubt.detail,
                    }
