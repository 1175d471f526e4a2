"""What underwriting origins have paid and reserved on the accidents of the last months.

Arrays are by (line, origin). docs/origins.md, "Between months", says what they are for.
"""

from collections.abc import Iterable

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._ledger.accident_lags import AccidentLags, LinePayments
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.grid import Grid
from reserving_lib._methods.table import declared
from reserving_lib._portfolio.accident_months import developed
from reserving_lib._portfolio.fitting import FittedPart
from reserving_lib._portfolio.policies import NEGLIGIBLE, policies_of
from reserving_lib._portfolio.underwriting import own_policies, written_shares
from reserving_lib._results.result import fit_of


def month_and_year(
    data: Data, unchanged: Iterable[FittedPart], booked: Iterable[FittedPart]
) -> dict[str, np.ndarray]:
    """The columns of `roll_forward`. unchanged: the parts under last month's judgement."""
    lags = data.accident_lags
    assert lags is not None
    policies, _ = policies_of(data, lags)
    return {
        "new_paid": _paid(lags.lines, data.grid, 1),
        "new_reserve": _new_reserve(data, list(unchanged)),
        "year_paid": _paid(lags.lines, data.grid, 12),
        "year_reserve": np.sum([_reserve(part, 12) for part in booked], axis=0),
        "elapsed_share": written_shares(data) * policies.outlook(0).happened,
    }


def _new_reserve(data: Data, parts: list[FittedPart]) -> np.ndarray:
    """Under a hold the month's accidents have an ultimate of their own, as in any other origin."""
    reserve = np.zeros(data.paid.cumulative.shape[:2])
    for part in parts:
        lags = part.data.accident_lags
        ultimate = fit_of(part.result).month_ultimate
        spread = _reserve(part, 1)
        if ultimate is None or lags is None:
            reserve += spread
            continue
        # Of a part of single claims, only the share in its origin's payments is known.
        whole = _paid(lags.own, data.grid, data.grid.now)
        share = divide(fit_of(part.result).cells.nominal_latest, whole)
        held = (ultimate - share * _paid(lags.own, data.grid, 1)) * (developed(part.result) != 0)
        reserve += np.where(np.isnan(ultimate), spread, held)
    return reserve


def _paid(lines: Iterable[LinePayments], grid: Grid, months: int) -> np.ndarray:
    return np.stack([_by_origin(line, grid, line.amount, months) for line in lines])


def _by_origin(line: LinePayments, grid: Grid, amounts: np.ndarray, months: int) -> np.ndarray:
    is_recent = line.accident > grid.now - months
    inception = line.inception[is_recent]
    return grid.by_origin(1, 0 * inception, inception, amounts[is_recent])[0]


def _reserve(part: FittedPart, months: int) -> np.ndarray:
    """Without the amounts that were added by hand."""
    lags = part.data.accident_lags
    assert lags is not None
    shares = own_policies(part.result, part.data, lags).unpaid_of_last(months)
    if declared(part.result.method).holds_only_known_claims:
        shares = _of_known_claims(lags, months, shares)
    return developed(part.result) * shares


def _of_known_claims(lags: AccidentLags, months: int, otherwise: np.ndarray) -> np.ndarray:
    """Known claims happened when their payments say. Each payment stands for what is to follow."""
    grid = lags.grid
    recent, whole = np.zeros((2, *otherwise.shape))
    for position, (line, timing) in enumerate(zip(lags.own, lags.timings, strict=True)):
        unpaid = timing.unpaid(grid.now - line.accident).clip(NEGLIGIBLE, 1 - NEGLIGIBLE)
        to_come = np.abs(line.amount) * unpaid / (1 - unpaid)
        recent[position] = _by_origin(line, grid, to_come, months)
        whole[position] = _by_origin(line, grid, to_come, grid.now)
    return np.where(whole > 0, divide(recent, whole), otherwise)
