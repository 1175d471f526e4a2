"""The sums from which `claim_runoff` is fitted. `summing.py` makes them, and so does the query.

They are in nominal money, unweighted, and need no fitted quantity. So one pass over the claims
makes them, and the trend, the weights and the borrowing between ages are all applied afterwards.

Time
    A month's number is 12 * year + month - 1. Periods of `step` months are counted back from the
    valuation month: a month lies in period `(valuation_month - month) // step`, so 0 is the latest,
    and any month end has whole periods. Only rows that are known on the valuation date count. A
    payment that is booked ahead of its date lies in the month in which it is booked.

A claim
    is a line, a part, a currency and a `claim_id`. It is known from the month of its first row of
    either kind, and not before its origin month. `report_date` is not read: a claim that shows only
    once it has a row would be added to past periods, and leave the newest short. Its origin month
    and its `level` are those of its first row. The level is the features' values as text, with ""
    for a null, joined by `LEVEL_SEPARATOR`. Without features it is "".

Open, at the end of a period, by the line's `Evidence`
    case_reserves: its case reserve is not 0.
    closed_dates: it is not closed. It is closed if the latest `closed_date` up to that day is on or
        after the date of each payment up to that day whose `closed_date` is null or later than it.
    payments: its payments in that period do not sum to 0.

State, at the end of a period. Each variable is 0 unless the claim is open.
    open   1
    case   the case reserve
    root   the square root of its size, which is |case| with case reserves, and else |paid|
    paid   the payments to date
    last   the payments of that period
    moved  the change of the case reserve in that period
    fresh  0 unless it became known in that period. Else how late it did, between 0 and 1:
           `1 - ((valuation_month - first_month) % step + 0.5) / step`

A step
    is one claim in one period. It counts if the claim is new in it, or open at its start or at its
    end, or has payments in it that do not sum to 0. The other closed claims are known by their
    number alone, so the work grows with the claims' active periods, and not with their ages.
    Its band is `NEW`, or `CLOSED` if it was closed at the start, or else that of its size then:
    `floor(ln(max(size, 1) + 0.005) / ln(4))`. The half cent keeps sizes off the borders.

The sums of two currencies, or of two parts, add up: see `joined`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
import pyarrow as pa

Evidence = Literal["case_reserves", "closed_dates", "payments"]

LEVEL_SEPARATOR = "\x1f"
NEW = -2
CLOSED = -1
BAND_RATIO = 4.0

STATE = ("open", "case", "root", "paid", "last", "moved", "fresh")
# What a step holds: 1, the rest of the state at its start, the state at its end, and its payments.
TERMS = ("one", *STATE[1:], *(f"next_{name}" for name in STATE), "payment")
# Each pair of terms once, under the name of its column. `one_x_one` counts the steps.
PRODUCTS = {f"{a}_x_{b}": (a, b) for a, b in combinations_with_replacement(TERMS, 2)}
# Amounts at a step's end, for the trend. Each counts without its sign, unless it is 0.
#   payment   the step's payments
#   case      the case reserve
#   incurred  paid to date plus the case reserve, if the claim is open
#   settled   paid to date, if the claim is closed and the band is not `CLOSED`
LOGGED = ("payment", "case", "incurred", "settled")
# Of each: how many there are, the sum of their natural logarithms, and that of their squares.
LOG_SUMS = tuple(f"{kind}_{name}" for name in LOGGED for kind in ("count", "log", "log2"))

_STATE_POWERS = dict(zip(STATE, (0.0, 1.0, 0.5, 1.0, 1.0, 1.0, 0.0), strict=True))
# The power of money that each term is in.
POWERS = {
    **_STATE_POWERS,
    **{f"next_{name}": power for name, power in _STATE_POWERS.items()},
    "one": 0.0,
    "payment": 1.0,
}


def _numbers(names: Sequence[str]) -> list[tuple[str, pa.DataType]]:
    return [(name, pa.float64()) for name in names]


_LEVEL = ("level", pa.string())
_ORIGIN_MONTH = ("origin_month", pa.int32())

# The steps' sums. `origin` is the period of the origin month, and `age` is `origin` less the step's
# own period: 0 in the origin's period.
STEPS = pa.schema(
    [
        _LEVEL,
        ("origin", pa.int32()),
        ("age", pa.int32()),
        ("band", pa.int32()),
        *_numbers([*PRODUCTS, *LOG_SUMS]),
    ]
)
# How many claims became known in each month.
ARRIVALS = pa.schema([_LEVEL, _ORIGIN_MONTH, ("first_month", pa.int32()), ("claims", pa.float64())])
# The sums of the states on the valuation date. An origin month without an open claim needs no row.
STATES = pa.schema([_LEVEL, _ORIGIN_MONTH, *_numbers(STATE)])
# The state of each claim that is open on the valuation date. The fit does not need it.
OPEN_CLAIMS = pa.schema([("claim_id", pa.string()), _LEVEL, _ORIGIN_MONTH, *_numbers(STATE)])


@dataclass(frozen=True, eq=False)
class ClaimMoments:
    """One line's sums on one date, in whole units of one currency (not in cents).

    step: the months of a period.
    features: the names of the columns whose values make up a level.
    """

    valuation_month: int
    step: int
    evidence: Evidence
    steps: pa.Table
    arrivals: pa.Table
    states: pa.Table
    open_claims: pa.Table | None = None
    features: tuple[str, ...] = ()

    def converted(self, rate: float) -> "ClaimMoments":
        """The sums as if each amount were multiplied by `rate`, which is above 0."""
        factors = {name: rate ** (POWERS[a] + POWERS[b]) for name, (a, b) in PRODUCTS.items()}
        columns = {name: self.steps[name].to_numpy() * by for name, by in factors.items()}
        shift = np.log(rate)
        for name in LOGGED:
            count = self.steps[f"count_{name}"].to_numpy()
            logs = self.steps[f"log_{name}"].to_numpy()
            squares = self.steps[f"log2_{name}"].to_numpy()
            columns[f"log_{name}"] = logs + shift * count
            columns[f"log2_{name}"] = squares + 2 * shift * logs + shift**2 * count
        claims = self.open_claims
        return replace(
            self,
            steps=_with_columns(self.steps, columns),
            states=_converted_states(self.states, rate),
            open_claims=None if claims is None else _converted_states(claims, rate),
        )


def joined(pieces: Sequence[ClaimMoments]) -> ClaimMoments:
    """The sums of all the claims of `pieces`, which share their date, step, evidence and money."""
    claims = [piece.open_claims for piece in pieces]
    return replace(
        pieces[0],
        steps=_merged(pa.concat_tables(piece.steps for piece in pieces)),
        arrivals=pa.concat_tables(piece.arrivals for piece in pieces),
        states=pa.concat_tables(piece.states for piece in pieces),
        open_claims=None if any(each is None for each in claims) else pa.concat_tables(claims),
    )


def _merged(steps: pa.Table) -> pa.Table:
    """One row for each set of keys. The fit weighs by row, so their split must not reach it."""
    keys = ["level", "origin", "age", "band"]
    measures = [*PRODUCTS, *LOG_SUMS]
    sums = steps.group_by(keys, use_threads=False).aggregate([(name, "sum") for name in measures])
    columns = [*keys, *(f"{name}_sum" for name in measures)]
    return pa.table([sums[name] for name in columns], schema=STEPS)


def _converted_states(states: pa.Table, rate: float) -> pa.Table:
    columns = {name: states[name].to_numpy() * rate ** POWERS[name] for name in STATE}
    return _with_columns(states, columns)


def _with_columns(table: pa.Table, columns: dict[str, np.ndarray]) -> pa.Table:
    every = {name: columns.get(name, table[name]) for name in table.column_names}
    return pa.table(every, schema=table.schema)
