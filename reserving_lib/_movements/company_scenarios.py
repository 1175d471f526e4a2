"""The scenarios' totals over the portfolios."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from reserving_lib._base.errors import some
from reserving_lib._movements.company import CompanyTotal
from reserving_lib._movements.totals import Row, sum_if_known
from reserving_lib._portfolio.scenarios.tables import CHANGES


def company_scenarios(company: CompanyTotal, rows: Sequence[Mapping[str, Any]]) -> list[Row]:
    """The rows of `company_scenarios` without their date, from those of `scenarios`."""
    by_scenario: dict[str, list[Mapping[str, Any]]] = defaultdict(list)
    for row in rows:
        by_scenario[row["scenario"]].append(row)
    found = []
    for total in company.totals:
        members = {
            each["portfolio"]
            for each in company.portfolios
            if each["in_total"] and each["currency"] == total["currency"]
        }
        for scenario, of_all in by_scenario.items():
            own = [row for row in of_all if row["portfolio"] in members]
            keys = {"scenario": scenario, "currency": total["currency"]}
            found.append(keys | {"complete": total["complete"]} | _summed(own, members))
    return found


def _summed(rows: Sequence[Mapping[str, Any]], members: set[str]) -> Row:
    if lacking := sorted(members - {row["portfolio"] for row in rows}):
        note = f"closed without this scenario: {some(map(repr, lacking))}"
        return dict.fromkeys(CHANGES) | {"note": note}
    sums = {name: sum_if_known([row[f"company_{name}"] for row in rows]) for name in CHANGES}
    notes = dict.fromkeys(f"{row['portfolio']!r}: {row['note']}" for row in rows if row["note"])
    return sums | {"note": some(list(notes), joint="; ") or None}
