"""What happened, beside what an earlier close predicted. See docs/closing-pack.md, "Outcomes"."""

from itertools import product
from statistics import NormalDist

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.types import HALF_A_CENT
from reserving_lib._movements.assumed import Assumed
from reserving_lib._movements.at_new_rates import at_new_rates
from reserving_lib._movements.month import ByPlace, Month, Place, all_places
from reserving_lib._portfolio.tables.results import with_constants, with_level

_INTERVAL = NormalDist().inv_cdf(0.975)
# By central interval in per cent: the probability of the quantile at its upper end.
_UPPER_ENDS = {50: 0.75, 90: 0.95}
# An underwriting origin has expired once this share of its accidents has happened.
_EXPIRED = 0.999


def payments_of_month(then: Month, now: Month) -> pa.Table:
    """The month's payments on earlier accidents, without the step `restated_history`."""
    old = at_new_rates(then, now)
    seen = all_places(now.opening, now.closing)
    closing, opening = now.closing, now.opening
    paid = closing.at(seen, "latest") - closing.at(seen, "new_paid") - opening.at(seen, "latest")
    actual = ByPlace(seen, {"actual": paid})
    places = all_places(old, actual)
    assumed = Assumed.of(then, now, places)
    expected = old.at(places, "expected_month", np.nan)
    in_month = actual.at(places, "actual", np.nan)
    columns = {
        "expected": np.where(assumed.is_assumed & ~np.isnan(expected), in_month, expected),
        "actual": in_month + assumed.paid_beyond,
    }
    origins_then = {origin for _, origin in old.where(~np.isnan(old["expected_month"])).places}
    has_other_origins = not origins_then <= {origin for _, origin in seen}
    rows = ByPlace(places, columns).summed(origins=then.rolls or has_other_origins)
    return _beside(rows.where(~np.isnan(rows["expected"] + rows["actual"])), months=1)


def payments_of_year(then: Month, now: Month) -> pa.Table:
    """The year's payments, without the underwriting origins that were still at risk then.

    Their payments since are partly for later accidents, and in no fixed share.
    """
    old = at_new_rates(then, now)
    actual = _as_far_as_then(old, now, "latest") - old["latest"]
    is_compared = ~np.isnan(actual)
    if then.settings.written.get("origin") == "underwriting":
        is_compared &= old["elapsed_share"] >= _EXPIRED
    rows = ByPlace(old.places, {"expected": old["expected_year"], "actual": actual})
    return _beside(rows.where(is_compared), months=12)


def _beside(rows: ByPlace, months: int) -> pa.Table:
    difference = rows["actual"] - rows["expected"]
    return with_constants((rows | {"difference": difference}).table(), months=months)


def _as_far_as_then(old: ByPlace, now: Month, name: str) -> np.ndarray:
    """Today's `latest` or `booked` amounts, for the accidents up to a year ago."""
    whole = now.closing.at(old.places, name, np.nan)
    since = now.closing.at(old.places, "year_paid" if name == "latest" else "year_reserve", np.nan)
    # Underwriting origins, and runs of formats 1 and 2, have only the share that had elapsed.
    return np.where(np.isnan(since), whole * old["elapsed_share"], whole - since)


def realised_cdr(then: Month, now: Month) -> pa.Table:
    """The year's claims development result. A total is left out if it has lost an origin."""
    old = at_new_rates(then, now)
    closing = _as_far_as_then(old, now, "latest") + _as_far_as_then(old, now, "booked")
    columns = {
        "opening_ultimate": old["latest"] + old["booked"],
        "closing_ultimate": closing,
        "lost": np.isnan(closing) * 1.0,
    }
    errors = ByPlace.of(then.table("cdr"))
    stated = set(errors.places)
    bounds = _stated_intervals(then)
    tables = []
    for over_lines, over_origins in product((False, True), repeat=2):
        rows = ByPlace(old.places, columns).summed(lines=over_lines, origins=over_origins)
        rows = rows.where((rows["lost"] == 0) & [place in stated for place in rows.places])
        cdr = rows["opening_ultimate"] - rows["closing_ultimate"]
        error = errors.at(rows.places, "cdr_se")
        is_outside = pa.array(np.abs(cdr) > _INTERVAL * error + HALF_A_CENT, mask=np.isnan(error))
        rows |= {name: bounds.at(rows.places, name, np.nan) for name in bounds.columns}
        table = (rows | {"cdr": cdr, "cdr_se": error}).table().drop_columns("lost")
        tables.append(table.append_column("outside", is_outside))
    return with_level(pa.concat_tables(tables))


def _stated_intervals(then: Month) -> ByPlace:
    """The lowest and the highest result in each interval, of the lines and of their total."""
    quantiles = then.table("quantiles")
    places: list[Place] = []
    columns = {}
    if quantiles is None or "lower_quantile" not in quantiles.column_names:
        return ByPlace(places, {})
    for interval, probability in _UPPER_ENDS.items():
        is_end = (pc.field("view") == "cdr") & (pc.field("probability") == probability)
        rows = quantiles.filter(is_end).sort_by("line")
        places = [(line, None) for line in rows["line"].to_pylist()]
        upper, lower, at_risk = (
            rows[name].to_numpy() for name in ("quantile", "lower_quantile", "value_at_risk")
        )
        # A high loss is a low result. Without both ends, no interval was stated.
        columns[f"lowest_{interval}"] = np.where(np.isnan(lower), np.nan, -at_risk)
        columns[f"highest_{interval}"] = upper - at_risk - lower
    return ByPlace(places, columns)
