"""Where a further growth of all claims would fall, which no triangle's history shows.

A tail on a claim that is in a layer already falls to the layer, and one on a claim above a
threshold to the part. Only single claims can say how much that is.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reserving_lib._booking.booking import Booking
from reserving_lib._booking.choice import typed_options
from reserving_lib._development.judgement import in_force
from reserving_lib._development.tail import tail_entries
from reserving_lib._ledger.claim_amounts import ClaimAmounts, starts_group
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import DAYS, Entries
from reserving_lib._ledger.splitting import Split, part_names, with_excess_parts_anew
from reserving_lib._terms.portfolio import Portfolio

# The growth that is tried without a larger tail factor. It takes few claims across a threshold.
_LEAST_GROWTH = 1e-3


def marginal_amounts(
    data: Data, amounts: Callable[[Split], Entries], stated: Booking
) -> np.ndarray:
    """By (part, line): how much these amounts grow for each unit by which all claims do.

    The claims grow by the `stated` tail. A line that borrows its pattern takes its lender's.
    """
    assert data.split is not None
    portfolio = data.portfolio
    growth = np.full(len(portfolio.lines), _LEAST_GROWTH)
    for tail, lines in in_force(tail_entries(typed_options(stated).get("tail")), data.paid):
        growth[lines] = max((tail.factor or 1.0) - 1, _LEAST_GROWTH)
    first_known = [portfolio.first_known_month or 0] * len(portfolio.lines)
    found = _of_older_claims(data, data.split, amounts, growth, np.array(first_known))
    if (lent := data.lent) is not None:
        theirs = _of_older_claims(data, lent.split, amounts, growth, lent.first_known_months)
        found = np.where(np.isin(portfolio.lines, list(lent.owners)), theirs, found)
    return found


def _of_older_claims(
    data: Data,
    split: Split,
    amounts: Callable[[Split], Entries],
    growth: np.ndarray,
    first_known: np.ndarray,
) -> np.ndarray:
    """From the older half of the months whose claims are known whole, which are nearest the end."""
    portfolio = data.portfolio
    now = data.grid.now
    first = np.full(len(portfolio.lines), now)
    np.minimum.at(first, split.entries.line, split.entries.origin_month)
    change = amounts(_grown(split, portfolio, growth, now + 1 - first)) + amounts(split).negated()
    first = np.maximum(first, first_known)
    last = (first + now) // 2
    month = change.origin_month
    older = change.take((month >= first[change.line]) & (month <= last[change.line]))
    sums = np.zeros((len(part_names(portfolio)), len(first)))
    np.add.at(sums, (older.part, older.line), older.incurred)
    return sums / growth


def _grown(split: Split, portfolio: Portfolio, growth: np.ndarray, ages: np.ndarray) -> Split:
    """ages: by line, the months after which the claims grow, which matter to an index clause."""

    def grown(entries: Entries) -> Entries:
        factor = 1 + growth[entries.line]
        return replace(entries, paid=entries.paid * factor, case=entries.case * factor)

    entries = grown(split.entries)
    ceded = split.ceded and grown(split.ceded)
    if split.claims is None:
        return replace(split, entries=entries, ceded=ceded)
    in_proportion = _with_a_last_payment(split.claims, growth, ages)
    claims = with_excess_parts_anew(in_proportion, portfolio)
    moved = claims.with_amounts(claims.amounts - in_proportion.amounts).entries()
    return replace(split, entries=entries + moved, claims=claims, ceded=ceded)


def _with_a_last_payment(
    claims: ClaimAmounts, growth: np.ndarray, ages: np.ndarray
) -> ClaimAmounts:
    is_last = np.roll(starts_group(claims.claim), -1)
    rows = np.repeat(np.arange(len(is_last)), 1 + is_last)
    is_added = np.diff(rows, prepend=-1) == 0
    amounts = claims.amounts[:, rows]
    amounts[:, is_added] = growth[claims.line[is_last], None] * claims.cumulative()[:, is_last]
    keys = {name: values[rows] for name, values in vars(claims).items() if name != "amounts"}
    late = np.maximum(keys["month"] + 1, keys["start"] // DAYS + ages[keys["line"]])
    keys["month"] = np.where(is_added, late, keys["month"])
    return ClaimAmounts(**keys, amounts=amounts)
