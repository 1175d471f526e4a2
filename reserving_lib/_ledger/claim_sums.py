"""What the query has summed of a portfolio's single claims, as `claim_runoff` takes it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError
from reserving_lib._ledger.claim_readings import ClaimReading
from reserving_lib._ledger.claim_steps import full_steps
from reserving_lib._ledger.currencies import Conversion
from reserving_lib._methods.runoff.moments import (
    ARRIVALS,
    LEVEL_SEPARATOR,
    OPEN_CLAIMS,
    POWERS,
    STATE,
    STATES,
    ClaimMoments,
    joined,
)
from reserving_lib._terms.parts import REST
from reserving_lib._terms.portfolio import Portfolio

# Gives the rows of `claim_steps` or `claim_states` for these lines and this valuation month, a few
# at a time. There is at least one table, which may be empty.
Scan = Callable[[str, Sequence[str], int], Iterator[pa.Table]]
_COHORT = ["line", "part", "currency", "level", "origin_month", "first_month"]
# So many payments and settlements do not miss each other by chance.
_NO_CHANCE = 30


@dataclass(frozen=True, eq=False)
class ClaimSums:
    """One portfolio's on one date. Amounts are in its currency, at the rates of `conversion`.

    readings: by line.
    features: all that were read, in the order in which they make up a level.
    lacking_in_cases: the further columns of the payments that the case reserves do not have.
    """

    portfolio: Portfolio
    valuation_month: int
    conversion: Conversion
    readings: dict[str, ClaimReading]
    features: Sequence[str]
    lacking_in_cases: Sequence[str]
    scan: Scan

    def moments(
        self, line: str, part: str | None = None, features: Sequence[str] = ()
    ) -> ClaimMoments:
        """The sums of one part, which may be `rest`; or of the whole line, if `part` is None.

        They hold no `open_claims`. A claim that has rows in two parts is two claims.
        """
        self._check(line, features)
        reading = self.readings[line]
        if reading.evidence == "case_reserves":
            _check_ids(line, _with(self._steps, "line", line))
        steps = self._of(self._steps, line, part, features)
        cohorts = self._of(self._cohorts, line, part, features)
        pieces = []
        for currency in sorted(set(cohorts["currency"].to_pylist()), key=str) or [None]:
            arrived = _with(cohorts, "currency", currency)
            piece = ClaimMoments(
                self.valuation_month,
                reading.step,
                reading.evidence,
                steps=full_steps(_with(steps, "currency", currency)),
                arrivals=arrived.select(ARRIVALS.names).cast(ARRIVALS),
                states=arrived.filter(pc.field("open") > 0).select(STATES.names).cast(STATES),
                features=tuple(features),
            )
            rate = self.conversion.factor(currency)
            pieces.append(piece if rate == 1 else piece.converted(rate))
        return joined(pieces)

    def open_claims(
        self, part: str | None = None, features: Sequence[str] = ()
    ) -> Iterator[tuple[str, pa.Table]]:
        """The open claims in batches: each is a line, and rows of `OPEN_CLAIMS` in no set order.

        A claim in two currencies or parts has a row for each. One pass serves all the lines.
        """
        for batch in self.scan("claim_states", self.portfolio.lines, self.valuation_month):
            batch = batch.filter(pc.field("claim_id").is_valid())
            for line in pc.unique(batch["line"]).to_pylist():
                rows = self._of(batch, line, part, features)
                if rows.num_rows:
                    self._check(line, features)
                    yield line, self._converted(rows)

    def fingerprint(self) -> np.ndarray:
        """Changes if amounts move between claims, which no triangle shows."""
        steps, cohorts = self._steps, self._cohorts
        columns = steps["one_x_one"], steps["one_x_next_root"], steps["log_payment"]
        totals = [each.to_numpy().sum() for each in (*columns, cohorts["claims"], cohorts["root"])]
        # The last digits of a sum depend on the order in which an engine adds.
        return np.array([float(f"{total:.9g}") for total in totals])

    def _converted(self, claims: pa.Table) -> pa.Table:
        rates = np.ones(claims.num_rows)
        for currency in pc.unique(claims["currency"]).to_pylist():
            is_in = _is(claims["currency"], currency).to_numpy()
            rates[is_in] = self.conversion.factor(currency)
        columns = {name: claims[name] for name in OPEN_CLAIMS.names}
        columns |= {name: claims[name].to_numpy() * rates ** POWERS[name] for name in STATE}
        return pa.table(columns, schema=OPEN_CLAIMS)

    def _check(self, line: str, features: Sequence[str]) -> None:
        if unread := [name for name in features if name not in self.features]:
            raise ReservingError(
                f"the run was made without the feature {unread[0]!r}; close the month again"
            )
        if self.readings[line].evidence != "case_reserves":
            return
        parts = (each for each in self.portfolio.parts.values() if line in (each.lines or [line]))
        picked_by = (column for each in parts for column in each.where)
        for column in (*features, *picked_by):
            if column in self.lacking_in_cases:
                raise ReservingError(
                    f"claim_runoff needs the column {column!r} in the case reserves too, since a "
                    "claim may have no payment yet"
                )

    @cached_property
    def _steps(self) -> pa.Table:
        rows = self.scan("claim_steps", self.portfolio.lines, self.valuation_month)
        keys = ["line", "part", "currency", "level", "origin", "age", "band", "next_open"]
        return _in_order(pa.concat_tables(rows), keys)

    @cached_property
    def _cohorts(self) -> pa.Table:
        """The numbers of claims and the sums of their states, without holding the single claims."""
        sums: list[pa.Table] = []
        for batch in self.scan("claim_states", self.portfolio.lines, self.valuation_month):
            sums = [_by_cohort(pa.concat_tables([*sums, _by_cohort(batch)]))]
        return _in_order(sums[0], _COHORT)

    def _of(self, rows: pa.Table, line: str, part: str | None, features: Sequence[str]) -> pa.Table:
        """The rows of a line and a part, with only these features in their level."""
        rows = _with(rows, "line", line)
        if part == REST:
            # A row may bear the mark of a part of another portfolio, which borrows from its line.
            parts = pa.array(list(self.portfolio.parts), pa.string())
            rows = rows.filter(pc.invert(pc.is_in(rows["part"], parts)))
        elif part is not None:
            rows = _with(rows, "part", part)
        return with_features(rows, self.features, features)


def with_features(rows: pa.Table, read: Sequence[str], features: Sequence[str]) -> pa.Table:
    """Rows whose level is of the features `read`, with only these in it."""
    if list(features) == list(read):
        return rows
    places = [read.index(name) for name in features]
    levels = pc.unique(rows["level"])
    values = (level.split(LEVEL_SEPARATOR) for level in levels.to_pylist())
    fewer = [LEVEL_SEPARATOR.join(each[place] for place in places) for each in values]
    column = pa.array(fewer, pa.string()).take(pc.index_in(rows["level"], levels))
    return rows.set_column(rows.schema.get_field_index("level"), "level", column)


def _check_ids(line: str, steps: pa.Table) -> None:
    """If the two sources name their claims differently, no claim with a reserve is ever paid."""
    is_open = (steps["band"].to_numpy() >= 0) | (steps["next_open"].to_numpy() == 1)
    payments = steps["count_payment"].to_numpy()
    settled = steps["one_x_one"].to_numpy()[is_open & (steps["next_open"].to_numpy() == 0)]
    if not payments[is_open].any() and min(payments.sum(), settled.sum()) >= _NO_CHANCE:
        raise ReservingError(
            f"line {line!r}: no claim with a case reserve has ever had a payment, and claim_runoff "
            "joins the two by claim_id; use_case_reserves = false does without them"
        )


def _is(texts: pa.ChunkedArray, text: str | None) -> pa.ChunkedArray:
    return pc.is_in(texts, pa.array([text], pa.string()))


def _with(rows: pa.Table, column: str, text: str | None) -> pa.Table:
    return rows.filter(_is(rows[column], text))


def _in_order(rows: pa.Table, keys: Sequence[str]) -> pa.Table:
    return rows.sort_by([(key, "ascending") for key in keys])


def _by_cohort(rows: pa.Table) -> pa.Table:
    measures = ["claims", *STATE]
    groups = rows.group_by(_COHORT, use_threads=False)
    sums = groups.aggregate([(name, "sum") for name in measures])
    return sums.rename_columns({f"{name}_sum": name for name in measures})
