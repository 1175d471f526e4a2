"""One portfolio's part of the report."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from reserving_jobs._base.text import some
from reserving_jobs._publishing.company import joined
from reserving_jobs._report import book, charts
from reserving_jobs._report.largest_claims import largest_claims
from reserving_jobs._report.line import line_section
from reserving_jobs._report.markup import Markup, amount, figure, grid, heading, table, tag
from reserving_jobs._report.pack import Pack, Row
from reserving_jobs._report.reinsurance import reinsurance
from reserving_lib import matched_quantiles

_MOST_SET_ASIDE = 20
STEPS = (
    "expected_payments",
    "actual_less_expected",
    "new_accident_periods",
    "re_estimation",
    "changed_assumptions",
    "restated_history",
    "exchange_rates",
)
TOTAL_COLUMNS = (
    "latest",
    "reserve",
    "case_reserve",
    "ibnr",
    "change",
    "se",
    "cdr_se",
    "discounted_reserve",
)


def portfolio_section(pack: Pack, name: str, anchor: str, *, opened: bool) -> Markup:
    run, lines = pack.run(name), pack.lines(name)
    total = pack.figures(portfolio=name)
    rows = [pack.figures(portfolio=name, line=line) for line in lines]
    failed = pack.rows("runs", portfolio=name, status="failed")
    return tag(
        "section",
        tag("h2", name, tag("small", _description(pack, name))),
        (
            failed
            and tag("p", "A later run failed. These are the earlier run's figures.", class_="alarm")
        )
        or None,
        table(rows, ("line", *TOTAL_COLUMNS), total | {"line": "Total"} if len(rows) > 1 else None),
        grid(
            _movement(pack, name, total),
            _by_origin(pack, name),
            _comparison(pack, name),
            _sensitivity(pack, name, rows),
            *_outcomes(pack, name, lines),
            _value(pack, name),
            book.parts(pack, name),
            *reinsurance(pack, name),
            *largest_claims(pack, name),
            book.allocation(pack, name),
            book.unexpired_risk(pack, name),
            book.exchange_rates(pack, name),
        ),
        (line_section(pack, name, line, opened=opened) for line in lines),
        checks(pack, name),
        _quarantine(pack, name),
        _assumptions(pack, name, run),
        id=anchor,
    )


def _description(pack: Pack, name: str) -> str:
    run = pack.run(name)
    # A fit of a file does not know what its origins are.
    origins = run["run_id"] and f"{pack.settings(name).get('origin', 'accident')} origins"
    apart = "not in the total" if name in pack.apart else None
    return " · ".join(filter(None, (run["method"], run["currency"], origins, apart)))


def _movement(pack: Pack, name: str, total: Row) -> Markup:
    if total["change"] is None:
        return figure(
            "Why the reserve moved",
            remark="The previous month is not closed, so there are no movements.",
        )
    steps = {
        heading(step): pack.sum("movements", "amount", portfolio=name, step=step) or 0.0
        for step in STEPS
        if pack.rows("movements", portfolio=name, step=step)
    }
    note = pack.one("movements", portfolio=name, step="changed_assumptions")["note"]
    chart = charts.waterfall(total["reserve"] - total["change"], steps)
    return figure("Why the reserve moved", chart, remark=note)


def _by_origin(pack: Pack, name: str) -> Markup:
    origins = pack.origins(portfolio=name)
    if pack.day and pack.one("reserves", portfolio=name)["origin_start"]:
        origins.sort(key=lambda o: pack.one("reserves", portfolio=name, origin=o)["origin_start"])
    rows = [pack.figures(portfolio=name, origin=origin) for origin in origins]
    reserve, se = (np.array([row[key] for row in rows], dtype=float) for key in ("reserve", "se"))
    intervals = matched_quantiles(reserve, se, (0.05, 0.95))[0].tolist()
    chart = charts.bars("Reserve by origin", origins, np.nan_to_num(reserve).tolist(), intervals)
    remark = "Lines are 90 % intervals of a log-normal with the reserve and its standard error."
    return figure("Reserve by origin", chart, remark=remark if np.isfinite(se).any() else None)


def _comparison(pack: Pack, name: str) -> Markup:
    rows = sorted(
        pack.rows("method_comparison", portfolio=name, level="portfolio"),
        key=lambda r: not r["booked"],
    )
    if len(rows) < 2:
        return figure("Methods compared", remark="No other method is set beside this one.")
    shown = [
        row
        | {
            "method": row["name"] + " (booked)" * row["booked"],
            "difference": None
            if row["booked"] or row["reserve"] is None
            else row["reserve"] - rows[0]["reserve"],
        }
        for row in rows
    ]
    notes = " ".join(
        f"{row['name']}: {row['note']}." for row in rows if row["note"] and not row["booked"]
    )
    return figure(
        "Methods compared",
        table(shown, ("method", "reserve", "difference", "se", "cdr_se")),
        remark=notes[:600] or None,
    )


def _sensitivity(pack: Pack, name: str, lines: list[Row]) -> Markup:
    title, series = "Standard error by ρ", dict[str, list[charts.Point]]()
    for row in pack.rows("sensitivity", portfolio=name):
        if row["se"] is not None:
            series.setdefault(row["dependence"], []).append((row["rho"], row["se"]))
    if series:
        rho = pack.one("parameters", portfolio=name, name="rho").get("value")
        remark = "The model refitted under each structure." + (
            f" The booked ρ is {rho:.2f}." if rho is not None else ""
        )
        return figure(
            title, charts.curves(title, dict(sorted(series.items())), ordered=False), remark=remark
        )
    for key in ("se", "cdr_se"):
        errors = [row[key] for row in lines]
        if len(errors) > 1 and None not in errors:
            series[heading(key)] = [(n / 10, joined(errors, n / 10) or 0.0) for n in range(11)]
    if not series:
        return figure(title, remark="This fit has no correlation to vary.")
    remark = "The lines' own errors, joined with one correlation ρ."
    return figure(title, charts.curves(title, series, ordered=False), remark=remark)


def _outcomes(pack: Pack, name: str, lines: list[str]) -> Iterator[Markup]:
    rows = [
        {"line": line, "span": span}
        | {
            key: pack.sum("actual_vs_expected", key, portfolio=name, line=line, months=months)
            for key in ("expected", "actual", "difference")
        }
        for months, span in ((1, "month"), (12, "year"))
        for line in lines
    ]
    if rows := [row for row in rows if row["actual"] is not None]:
        yield figure(
            "Actual against expected payments",
            table(rows, ("line", "span", "expected", "actual", "difference")),
        )
    if results := pack.rows("realised_cdr", portfolio=name, origin=None):
        shown = [
            row
            | {
                "line": row["line"] or "Total",
                "flagged": row["outside"],
                "interval": {True: "outside", False: "inside"}.get(row["outside"]),
            }
            for row in results
        ]
        remark = "A positive CDR is a release. The error and its 95 % interval are last year's."
        yield figure(
            "The year's claims development result",
            table(shown, ("line", "cdr", "cdr_se", "interval")),
            remark=remark,
        )


def _value(pack: Pack, name: str) -> Markup:
    rows = [
        row
        | pack.one("discounted", portfolio=name, line=row["line"], origin=None)
        | {"line": row["line"] or "Total"}
        for row in pack.rows("risk", portfolio=name)
    ]
    first: Row = rows[0]
    taper = (
        f", tapered by {first['taper']:g} a year to {first['taper_floor']:g}"
        if first["taper"] < 1
        else ""
    )
    curve = (
        f"Payments are discounted from the middle of their periods, "
        f"on the curve of {first['curve_date'] or 'the file'}."
        if "discounted_reserve" in first
        else "Nothing is discounted."
    )
    remark = (
        f"{curve} Reserve risk is the one-year loss at 99.5 %. The risk margin costs "
        f"{100 * first['cost_of_capital']:g} % a year{taper}, and the risk adjustment is at "
        f"{100 * first['confidence']:g} % confidence."
    )
    columns = (
        "line",
        "reserve",
        "discounted_reserve",
        "duration",
        "reserve_risk",
        "risk_margin",
        "risk_adjustment",
    )
    return figure("Value and risk", table(rows, columns), remark=remark, wide=True)


def checks(pack: Pack, name: str) -> Markup | None:
    rows = pack.rows("checks", portfolio=name)
    if not rows:
        return None
    counts = ", ".join(
        f"{n} {status}" for status, n in Counter(r["status"] for r in rows).most_common()
    )
    found = [
        row | {"flagged": row["status"] == "failed"} for row in rows if row["status"] != "passed"
    ]
    passed = ", ".join(
        dict.fromkeys(row["check_name"] for row in rows if row["status"] == "passed")
    )
    return figure(
        f"Checks: {counts}",
        table(found, ("check_name", "status", "column_name", "detail")) if found else None,
        remark=f"Passed: {passed}." if passed else None,
    )


def _quarantine(pack: Pack, name: str) -> Markup | None:
    rows = sorted(pack.rows("quarantine", portfolio=name), key=lambda r: -abs(r["amount"] or 0))
    if not rows:
        return None
    total = amount(sum(row["amount"] or 0.0 for row in rows), decimals=2)
    columns = ("payment_id", "claim_id", "line", "accident_date", "payment_date", "fault", "amount")
    rest = f" The largest {_MOST_SET_ASIDE} are shown." if len(rows) > _MOST_SET_ASIDE else ""
    return figure(
        f"Payments set aside: {len(rows):,}, which sum to {total}",
        table(rows[:_MOST_SET_ASIDE], columns),
        remark=f"They are faulty, and are in no triangle and no figure above.{rest}",
    )


def _settings(value: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value, start=1))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _settings(item, f"{prefix}{key}.")
    elif value is not None and value is not False and value != []:
        yield f"{prefix[:-1]} = {json.dumps(value, ensure_ascii=False)}"


def _assumptions(pack: Pack, name: str, run: Row) -> Markup:
    lines: dict[tuple, list[str]] = {}
    for note in pack.rows("notes", portfolio=name):
        cells = note["cells"] and some(note["cells"].split(", "), 6)
        lines.setdefault((note["severity"], note["message"], cells), []).append(
            note["line"] or "all"
        )
    rows = [
        {"kind": kind, "lines": some(names, 6), "note": message, "where": cells}
        for (kind, message, cells), names in sorted(
            lines.items(), key=lambda item: item[0][0] == "info"
        )
    ]
    settings = "; ".join(_settings(pack.settings(name)))
    source = f"Run {run['run_id']}, on {run['payment_count']:,} payments. " if run["run_id"] else ""
    return figure(
        "Fallbacks and assumptions",
        table(rows, ("kind", "lines", "note", "where")) if rows else None,
        remark=f"{source}Program {run['program_version']}. Settings: {settings}.",
    )
