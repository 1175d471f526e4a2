"""Scores `blend` on US Schedule P, in every window of ten years: python -m benchmarks.blend"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import reserving_lib as rl
from benchmarks.markdown import print_rows
from benchmarks.schedule_p import KNOWN, WINDOWS, Squares, is_odd, squares

# The windows that the method was designed on, with the even codes.
_DESIGN_WINDOWS = range(1988, 1995)
_SHOWN = ("blend", "lognormal_trend", "chain_ladder")
# A book is stable if Mack's one-year error is below this share of the reserve.
_STABLE = 0.1


def _known(triangle: rl.Triangle) -> rl.Triangle:
    return replace(triangle, cumulative=np.where(KNOWN, triangle.cumulative, np.nan))


def outcomes(data: Squares) -> pd.DataFrame:
    """A row for each method, view and company-line."""
    alone: dict[str, Any] = {"independent": True}
    pooled = alone | {"pool": data.pools}
    with_case_reserves = {
        "blend": rl.Booking(method="blend", options=pooled, use_exposure=True),
        "blend, no pool": rl.Booking(method="blend", options=alone, use_exposure=True),
    }
    on_paid = {
        "blend, no case reserves": with_case_reserves["blend"],
        "blend, paid alone": rl.Booking(method="blend", options=alone),
        "lognormal_trend": rl.Booking(method="lognormal_trend", options=alone),
        "chain_ladder": rl.Booking(),
    }
    tests = (
        rl.backtest(data.paid, bookings, exposure=data.exposure, incurred=incurred)
        for bookings, incurred in ((with_case_reserves, data.case_incurred), (on_paid, None))
    )
    rows = pd.concat(test.outcomes.to_pandas() for test in tests).query("level == 'line'")
    is_positive = rows["line"].isin(data.positive_lines)
    macks = rl.chain_ladder(_known(data.paid)).by_line().to_pandas()
    stable = macks["line"][macks["cdr_se"] < _STABLE * macks["reserve"].abs()]
    return rows.assign(
        kind=is_positive.map({True: "positive", False: "sparse"}),
        is_stable=rows["line"].isin(stable),
    )


def _percent(flags: pd.Series) -> str:
    return f"{100 * flags.mean():.1f}"


def _inside(rows: pd.DataFrame, width: float) -> str:
    return _percent((rows["percentile"].dropna() - 0.5).abs() <= width / 2)


def _beyond(rows: pd.DataFrame) -> str:
    return _percent(rows["percentile"].dropna() > 0.995)


def _by_method(rows: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Errors and CRPS are on the cases that every method scores, with a positive outcome."""
    ultimate, one_year = rows[rows["view"] == "ultimate"], rows[rows["view"] == "cdr"]
    complete = ultimate.dropna(subset=["reserve_error", "crps"])
    scorers = complete.groupby(["window", "line"])["method"].transform("size")
    common = complete[scorers == rows["method"].nunique()]
    errors = common["reserve_error"].abs().groupby(common["method"]).median()
    for method, own in ultimate.groupby("method", sort=False):
        shared, year = common[common["method"] == method], one_year[one_year["method"] == method]
        yield {
            "Method": method,
            "With a figure": _percent(own["reserve"].notna()),
            "Median error": f"{100 * errors[method]:.1f}",
            "Over Mack's": f"{errors[method] / errors['chain_ladder']:.3f}",
            "Bias": f"{100 * shared['reserve_error'].median():+.1f}",
            "Inside 50 %": _inside(own, 0.5),
            "Inside 90 %": _inside(own, 0.9),
            "Beyond 99.5 %": _beyond(own),
            "One year: inside 90 %": _inside(year, 0.9),
            "Beyond": _beyond(year),
            "CRPS, median": f"{100 * (shared['crps'] / shared['actual']).median():.1f}",
            "CRPS, total": f"{100 * shared['crps'].sum() / shared['actual'].sum():.1f}",
        }


def _coverage(rows: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for method, own in rows.groupby("method", sort=False):
        ultimate, year = own[own["view"] == "ultimate"], own[own["view"] == "cdr"]
        yield {
            "Method": method,
            "Inside 50 %": _inside(ultimate, 0.5),
            "Inside 90 %": _inside(ultimate, 0.9),
            "Beyond 99.5 %": _beyond(ultimate),
            "One year: inside 50 %": _inside(year, 0.5),
            "One year: inside 90 %": _inside(year, 0.9),
            "Beyond": _beyond(year),
        }


def _by_window(rows: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for window, cases in rows[rows["view"] == "ultimate"].groupby("window"):
        row = {"From": window}
        for method in _SHOWN:
            own = cases[cases["method"] == method]
            positive, sparse = (own[own["kind"] == kind] for kind in ("positive", "sparse"))
            row[f"`{method}`"] = (
                f"{100 * positive['reserve_error'].abs().median():.0f}; "
                f"{_inside(positive, 0.9)} / {_inside(sparse, 0.9)}; {_beyond(own)}"
            )
        yield row


def _of_companies(rows: pd.DataFrame, file: str) -> Iterator[dict[str, Any]]:
    """The mean absolute error of the total paid at age 10, in the first window."""
    chosen = pd.read_csv(file, dtype=str)
    chosen["line"] = chosen["company_code"] + "/" + chosen["line_of_business"]
    found = rows.query("window == 1988 and view == 'ultimate'").merge(chosen, on="line")
    misses = (found["reserve"] - found["actual"]).abs() / (found["latest"] + found["actual"])
    for method, own in misses.groupby(found["method"], sort=False):
        by_business = own.groupby(found["line_of_business"])
        yield {"Method": method} | {
            business: f"{100 * each.mean():.1f} ({each.count()})" for business, each in by_business
        }


def _seconds(data: Squares) -> str:
    start = time.perf_counter()
    paid, incurred = _known(data.paid), _known(data.case_incurred)
    rl.blend(paid, incurred, data.exposure, data.pools, independent=True).quantiles()
    return f"{len(paid.lines)} triangles with quantiles: {time.perf_counter() - start:.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--design", action="store_true", help="the half that it was designed on")
    parser.add_argument("--companies", metavar="CSV", help="line_of_business and company_code")
    arguments = parser.parse_args()
    firsts = _DESIGN_WINDOWS if arguments.design else WINDOWS
    windows = [squares(first, sparse_too=True) for first in firsts]
    every = pd.concat(
        outcomes(data).assign(window=first) for first, data in zip(firsts, windows, strict=True)
    ).reset_index(drop=True)
    rows = every[every["line"].map(is_odd) != arguments.design]
    for kind, cases in (*rows.groupby("kind"), ("all", rows)):
        print(f"### {kind}: {len(cases.groupby(['window', 'line']))} triangles\n")
        print_rows(_by_method(cases))
    stable = rows[rows["is_stable"]]
    print(f"### stable: {len(stable.groupby(['window', 'line']))} triangles\n")
    print_rows(_coverage(stable))
    print("### By window\n")
    print_rows(_by_window(rows))
    if arguments.companies:
        print("### The chosen companies\n")
        print_rows(_of_companies(every, arguments.companies))
    print(_seconds(windows[0]))


if __name__ == "__main__":
    main()
