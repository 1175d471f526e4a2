"""The total over portfolios: in the company's currency, or else for each currency."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.types import Array
from reserving_lib._booking.correlations import Correlations, correlation_matrix
from reserving_lib._movements.totals import LIABILITY_FIGURES, Row, RowsOf, sum_if_known, totals_by
from reserving_lib._portfolio.tables.borrowed_errors import RISK_MEASURES
from reserving_lib._terms.terms import Company

_AMOUNTS = (
    *("latest", "reserve", "discounted_reserve", "net_reserve", "net_discounted_reserve"),
    *LIABILITY_FIGURES,
    "of_items",
)
_ERRORS = (*RISK_MEASURES, *(f"net_{name}" for name in RISK_MEASURES))
_IN_WORDS = {"se": "standard error", "cdr_se": "one-year error"}


@dataclass(frozen=True)
class Translation:
    """The currency in which a portfolio joins others, and what one of its own is worth in it."""

    currency: str | None
    rate: float = 1.0

    @classmethod
    def of(
        cls, own: str | None, rates: Iterable[Mapping[str, Any]], wanted: str | None
    ) -> "Translation":
        """rates: the run's rows of `exchange_rates`. Without one, it keeps its own currency."""
        for row in rates:
            if (row["currency"], row["company_currency"]) == (own, wanted):
                return cls(wanted, row["rate"])
        return cls(own)


@dataclass(frozen=True)
class CompanyTotal:
    """The rows of the tables `company` and `company_portfolios`, without their date."""

    totals: list[Row]
    portfolios: list[Row]


def company_total(
    company: Company,
    in_total: Mapping[str, bool],
    currencies: Mapping[str, str | None],
    rows_of: RowsOf,
) -> CompanyTotal:
    """Adds up the portfolios that have figures.

    in_total: for each of the company's portfolios, with figures or not, whether it counts.
    currencies: the own currency of each one with figures.
    rows_of: gives a table's rows of those portfolios.
    """
    figures = totals_by(["portfolio"], rows_of)
    borrowed = {row["portfolio"]: row for row in rows_of("borrowed_errors")}
    rates = defaultdict(list)
    for rate in rows_of("exchange_rates"):
        rates[rate["portfolio"]].append(rate)
    currencies = _with_those_of_items(currencies, figures)
    portfolios = []
    members: dict[str | None, dict[str, Row]] = defaultdict(dict)
    for name in sorted(currencies):
        translation = Translation.of(currencies[name], rates[name], company.currency)
        portfolios.append({"portfolio": name, "in_total": in_total[name], **vars(translation)})
        if in_total[name]:
            share = _share(figures[name,], borrowed.get(name, {}), translation.rate)
            members[translation.currency][name] = share

    missing = sorted(name for name in in_total if in_total[name] and name not in currencies)
    kept_out = sorted(name for name in in_total if not in_total[name])
    # With a currency of its own, the company has one total.
    is_split = company.currency is not None and len(members) > 1
    notes = []
    if missing:
        notes.append(f"not published, and so left out: {some(map(repr, missing))}")
    if kept_out:
        notes.append(f"kept out of the total: {some(map(repr, kept_out))}")
    if is_split:
        notes.append("some portfolios were closed without exchange rates: close them again")
    liabilities = list(rows_of("liabilities"))
    totals = []
    for currency, shares in members.items():
        borrowings = [_borrowing(borrowed[name]) for name in shares if name in borrowed]
        parts = [row for row in liabilities if row["portfolio"] in shares]
        gaps = [*_unknown_parts(parts), *_outside_the_risk(parts)]
        total = _total(shares, company.correlation, [*notes, *borrowings, *gaps])
        totals.append(total | {"currency": currency, "complete": not (missing or is_split)})
    return CompanyTotal(totals, portfolios)


def _with_those_of_items(
    currencies: Mapping[str, str | None], figures: Mapping[tuple, Row]
) -> Mapping[str, str | None]:
    """No payment names the currency of a portfolio of items, so it is in the others' only one."""
    if len(named := {currency for currency in currencies.values() if currency}) != 1:
        return currencies
    (only,) = named
    unpaid = {name for name in currencies if not figures[name,]["latest"]}
    return {**currencies} | dict.fromkeys(unpaid, only)


def _unknown_parts(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Why a total of these rows of `liabilities` is null. Nothing is said if none is discounted."""
    figures = {"gross": "amount", "net": "net amount"}
    if any(row["gross_discounted"] is not None for row in rows):
        figures |= {"gross_discounted": "present value", "net_discounted": "net present value"}
    unexplained = rows
    for column, words in figures.items():
        lacking = {(row["portfolio"], row["item"]) for row in unexplained if row[column] is None}
        unexplained = [row for row in unexplained if row[column] is not None]
        if lacking:
            named = some(f"{item!r} of {name!r}" for name, item in sorted(lacking))
            yield f"the liability has no {words}, since there is none for {named}"


def _outside_the_risk(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """The items that the risk does not hold, since they lack an error or a timing."""
    items = [row for row in rows if row["kind"] == "item"]
    lacking = {
        "risk": [row for row in items if row["se"] is None],
        "one-year risk": [row for row in items if row["se"] is not None and row["cdr_se"] is None],
    }
    for words, left_out in lacking.items():
        if named := sorted({f"{row['item']!r} of {row['portfolio']!r}" for row in left_out}):
            yield f"the {words} is not known for {some(named)}"


def _share(own: Row, borrowed: Mapping[str, Any], rate: float) -> Row:
    """What a portfolio brings to the total."""
    figures = own | {name: borrowed.get(name) for name in RISK_MEASURES if own[name] is None}
    if not own["cedes"]:
        figures |= {f"net_{name}": figures[name] for name in RISK_MEASURES}
    shown = {name: figures[name] for name in (*_AMOUNTS, *_ERRORS)}
    return {name: None if value is None else value * rate for name, value in shown.items()}


def _total(shares: Mapping[str, Row], correlation: Correlations, notes: list[str]) -> Row:
    column = {name: [share[name] for share in shares.values()] for name in (*_AMOUNTS, *_ERRORS)}
    for error, words in _IN_WORDS.items():
        if lacking := [repr(name) for name, share in shares.items() if share[error] is None]:
            notes.append(f"{some(lacking)} has no {words}")
        elif None not in column["net_reserve"] and None in column[f"net_{error}"]:
            lacking = [repr(name) for name in shares if shares[name][f"net_{error}"] is None]
            notes.append(f"{some(lacking)} has no net {words}")
    try:
        matrix = correlation_matrix(correlation, list(shares), "company.correlation")
    except ReservingError as refusal:
        # The total may hold an earlier run of a portfolio that the settings no longer know.
        notes.append(str(refusal))
        matrix = None
    errors = column["se"]
    return (
        {name: sum_if_known(column[name]) for name in _AMOUNTS}
        | {name: joined(column[name], matrix) for name in _ERRORS}
        | {
            "portfolios": len(shares),
            "correlation": None if isinstance(correlation, Mapping) else correlation,
            "se_independent": None if None in errors else math.hypot(*errors),
            "se_dependent": sum_if_known(errors),
            "note": "; ".join(notes) or None,
        }
    )


def joined(parts: Sequence[float | None], correlations: Array | float | None) -> float | None:
    """The square-root formula, under a matrix or one number for every pair."""
    if None in parts or correlations is None:
        return None
    values = np.array(parts, dtype=float)
    if isinstance(correlations, np.ndarray):
        square = values @ correlations @ values
    else:
        square = (1 - correlations) * (values**2).sum() + correlations * values.sum() ** 2
    return float(np.copysign(max(square, 0.0) ** 0.5, values.sum()))


def _borrowing(row: Mapping[str, Any]) -> str:
    """The note on a row of `borrowed_errors`, with the ratios, so that a wild one is seen."""
    measures = []
    for name in RISK_MEASURES:
        if row[name] is not None:
            ratio = f" ({abs(row[name] / row['reserve']):.1%})" if row["reserve"] else ""
            measures.append(_IN_WORDS.get(name, name.replace("_", " ")) + ratio)
    return (
        f"{row['portfolio']!r} borrows the chain ladder's coefficient of variation, since "
        f"{row['method']} gives it no {', '.join(measures)}"
    )
