"""A dirty book of single claims, and its sums for `claim_runoff`, made one row at a time."""

from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa

from reserving_lib._methods.runoff.moments import LEVEL_SEPARATOR
from reserving_lib._methods.runoff.summing import NO_DAY, ClaimRows, moments_of
from reserving_lib._triangles.calendar import month_end, month_number

# `bare` has no case reserves, and `slow` books its payments late as a rule.
LINES = "motor", "O'Neil ${x}", "bare", "slow"
INJURIES = "neck", "Neck", "Zürich 東京", "", None
FEATURES = "injury", "cause"


def dirty_claims(seed, claims=240):
    """Payments and levels of case reserves, with reopenings, recoveries and faulty rows."""
    random = np.random.default_rng(seed)

    def one_of(choices):
        return choices[random.integers(len(choices))]

    def later(day, days):
        return day + timedelta(int(random.exponential(days)))

    def money(least, most):
        return Decimal(int(random.integers(100 * least, 100 * most))) / 100

    payments, levels = [], []
    for number in range(claims):
        line = LINES[number % len(LINES)]
        accident = date(2020, 1, 1) + timedelta(int(random.integers(2100)))
        claim = {
            # Two lines may use one id.
            "claim_id": f"c{number // 2}",
            "line": line,
            "accident_date": accident,
            "currency": one_of(["EUR", "EUR", "USD"]),
            "event": one_of([None, None, None, "hail"]),
            "injury": one_of(INJURIES),
            "cause": one_of(["fire", "water"]),
        }
        day = later(accident, 60)
        for _ in range(random.integers(7)):
            lag = one_of([0, 40, 70] if line == "slow" else [0] * 60 + [400, -40])
            amount = one_of([money(1, 9000)] * 4 + [money(-900, 0), money(0, 2)])
            closed = one_of([None, None, day, later(day, 200), day - timedelta(45)])
            row = claim | {"payment_date": day, "amount": amount, "closed_date": closed}
            row["booked_date"] = max(day + timedelta(lag), accident)
            payments.append(row)
            payments += one_of([[]] * 8 + [[row | {"amount": -amount}], [row | {"amount": None}]])
            day = later(day, 150) + timedelta(1)
            if random.random() < 0.1:
                # A later row must not change the level.
                claim = claim | {"cause": "wind"}
        day = later(accident, 30)
        claim = claim | {"cause": "fire"}
        for _ in range(0 if line == "bare" else random.integers(6)):
            level = one_of([money(1, 20000)] * 3 + [Decimal(0), Decimal(0), money(-500, 0)])
            levels.append(claim | {"reserve_date": day, "case_reserve": level})
            day = later(day, 250) + timedelta(1)
    return [row | {"payment_id": n} for n, row in enumerate(payments)], levels


def _by_claim(levels):
    claims = defaultdict(list)
    for row in levels:
        claims[row["line"], row["claim_id"]].append(row)
    return claims.values()


def as_movements(levels):
    return [
        row | {"case_reserve": row["case_reserve"] - (rows[n - 1]["case_reserve"] if n else 0)}
        for rows in _by_claim(levels)
        for n, row in enumerate(rows)
    ]


def as_snapshots(levels, last_day):
    """Each month's list of the claims with a reserve, and the levels that say the same."""
    listed, same = [], []
    for rows in _by_claim(levels):
        before = 0
        for month in range(month_number(rows[0]["reserve_date"]), month_number(last_day) + 1):
            day = month_end(month)
            row = [each for each in rows if each["reserve_date"] <= day][-1] | {"reserve_date": day}
            listed += [row] * (row["case_reserve"] != 0)
            same += [row] * (row["case_reserve"] != before)
            before = row["case_reserve"]
    return listed, same


def _events(payments, levels, day, evidence):
    """Each is a row, with its month, payment, change of reserve, open day and closed day."""
    for row in payments:
        if row["amount"] is None or row["booked_date"] > day:
            continue
        seen = min(row["payment_date"], row["booked_date"])
        month = month_number(row["booked_date"] if row["line"] == "slow" else row["payment_date"])
        closed = row.get("closed_date")
        closed = closed if closed and closed >= row["accident_date"] else None
        open_on = seen.toordinal() if closed is None or closed > seen else NO_DAY
        yield row, min(month, month_number(row["booked_date"])), row["amount"], 0, open_on, NO_DAY
        if closed and closed <= day and evidence == "closed_dates":
            yield row, month_number(closed), 0, 0, NO_DAY, closed.toordinal()
    for row in as_movements(levels) if evidence == "case_reserves" else ():
        if row["reserve_date"] <= day:
            yield row, month_number(row["reserve_date"]), 0, row["case_reserve"], NO_DAY, NO_DAY


def literal_moments(payments, levels, day, step, evidence, features):
    """Of rows that are all of one line, part and currency."""
    events = list(_events(payments, levels, day, evidence))
    first = {}
    for row, month, *_, closed_on in events:
        if closed_on == NO_DAY:
            level = LEVEL_SEPARATOR.join(row[name] or "" for name in features)
            is_payment = "payment_date" in row
            dated = min(row["payment_date"], row["booked_date"]) if is_payment else None
            when = month, (dated or row["reserve_date"]).day, is_payment
            seen = when, month_number(row["accident_date"]), level
            first[row["claim_id"]] = min(first.get(row["claim_id"], seen), seen)
    ids = list(first)
    names = sorted({level for _, _, level in first.values()})
    claim = np.array([ids.index(row["claim_id"]) for row, *_ in events], int)
    first_month = np.array([first[each][0][0] for each in ids], int)
    month, paid, reserved, open_on, closed_on = (
        np.array([event[place] for event in events], kind)
        for place, kind in enumerate((int, float, float, int, int), start=1)
    )
    rows = ClaimRows(
        ids=pa.array(ids, pa.string()),
        origin_month=np.array([first[each][1] for each in ids], int),
        level=np.array([names.index(first[each][2]) for each in ids], int),
        levels=tuple(names),
        claim=claim,
        month=np.maximum(month, first_month[claim]),
        paid=paid,
        reserved=reserved,
        open_on=open_on,
        closed_on=closed_on,
        evidence=evidence,
        features=tuple(features),
    )
    return moments_of(rows, month_number(day), step)


def assert_same_sums(found, expected):
    """The keys of neither table need be unique."""
    assert found.schema == expected.schema
    measures = [field.name for field in found.schema if field.type == pa.float64()]
    keys = [name for name in found.schema.names if name not in measures]
    found, expected = (
        table.group_by(keys)
        .aggregate([(name, "sum") for name in measures])
        .sort_by([(key, "ascending") for key in keys])
        for table in (found, expected)
    )
    assert found.select(keys).to_pylist() == expected.select(keys).to_pylist()
    for name in measures:
        ours, theirs = (table[f"{name}_sum"].to_numpy() for table in (found, expected))
        rounding = 1e-12 * np.abs(theirs).max(initial=0)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=rounding, err_msg=name)
