"""One portfolio's section of the report."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html import charts
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.html.sections import (
    assumptions,
    breakdowns,
    cash_flows,
    liability,
    loss_ratios,
    methods,
    movements,
    outcomes,
    reinsurance,
    scenarios,
)
from reserving_jobs._report.html.sections.hold import hold_figure
from reserving_jobs._report.html.sections.largest_claims import case_reserve_gaps, largest_claims
from reserving_jobs._report.html.sections.line import line_section, newest
from reserving_jobs._report.html.sections.ultimates import past_ultimates
from reserving_jobs._report.pack.attention import failure_in_words
from reserving_jobs._report.pack.contents import Pack
from reserving_lib import matched_quantiles

TOTAL_COLUMNS = (
    *("latest", "reserve", "case_reserve", "ibnr", "change"),
    *("se", "cdr_se", "discounted_reserve"),
)


@dataclass(frozen=True)
class Topic:
    """A heading of a section, and an entry of the contents. key: the end of its anchor."""

    key: str
    title: str
    figures: Sequence[Markup | None]
    in_columns: bool = True


@dataclass(frozen=True)
class Section:
    """A portfolio's section. `summary` stands before the topics; `lines` has each line's anchor."""

    name: str
    anchor: str
    description: str
    alarm: str | None
    topics: Sequence[Topic]
    summary: Sequence[Markup | None] = ()
    lines: dict[str, str] = field(default_factory=dict)


def failed_section(pack: Pack, name: str, anchor: str) -> Section:
    checks = Topic("checks", "Checks", [assumptions.checks(pack, name)], in_columns=False)
    topics = [checks] if any(checks.figures) else []
    return Section(name, anchor, "not published", failure_in_words(pack, name), topics)


def portfolio_section(pack: Pack, name: str, anchor: str, *, opened: bool) -> Section:
    lines = {line: f"{anchor}-line-{n}" for n, line in enumerate(pack.lines(name), start=1)}
    rows = [pack.figures(portfolio=name, line=line) for line in lines]
    total = pack.figures(portfolio=name) | {"line": "Total"}
    by_line = table(rows, ("line", *TOTAL_COLUMNS), total if len(rows) > 1 else None)
    summary = [by_line, hold_figure(pack, name)]
    details = [line_section(pack, name, line, at, opened=opened) for line, at in lines.items()]
    rests_on = [
        make(pack, name)
        for make in (assumptions.checks, assumptions.quarantine, assumptions.assumptions)
    ]
    topics = [
        *_across_lines(pack, name, opened=opened),
        Topic("lines", "Triangles and factors", details, in_columns=False),
        Topic("checks", "Checks and assumptions", rests_on, in_columns=False),
    ]
    alarm = None
    if pack.rows("runs", portfolio=name, status="failed"):
        alarm = "A later run failed. These are the earlier run's figures."
    shown = [topic for topic in topics if any(topic.figures)]
    return Section(name, anchor, _description(pack, name), alarm, shown, summary, lines)


def _across_lines(pack: Pack, name: str, *, opened: bool) -> list[Topic]:
    place = {"portfolio": name}
    lines = pack.lines(name)
    origins = _origins(pack, name)
    shown = newest(origins, opened=opened).origins
    moved = [
        movements.waterfall(pack, name),
        *(movements.of_portfolio(pack, name, kind) for kind in ("gross", "discounted", "net")),
        outcomes.actual_against_expected(pack, name),
        outcomes.claims_development_result(pack, name),
        movements.by_line(pack, name),
    ]
    estimates: list[Markup | None] = [
        _by_origin(pack, name, origins),
        methods.comparison(pack, name),
    ]
    premiums: list[Markup | None] = [loss_ratios.by_line(pack, name)]
    ceded = reinsurance.reinsurance(pack, name)
    # With one line, these would repeat that line's own tables.
    if len(lines) > 1:
        moved.append(past_ultimates(pack, place, shown))
        estimates += [methods.by_line(pack, name), methods.by_origin(pack, name, None, shown)]
        premiums.append(loss_ratios.by_origin(pack, place, shown))
        ceded.append(reinsurance.by_origin(pack, place, shown))
    value = [
        *cash_flows.in_total(pack, name),
        cash_flows.by_line(pack, name),
        cash_flows.value_and_risk(pack, name),
        methods.sensitivity(pack, name, [pack.figures(**place, line=line) for line in lines]),
    ]
    breakdown = [
        breakdowns.parts(pack, name),
        *largest_claims(pack, name),
        case_reserve_gaps(pack, name),
        breakdowns.allocation(pack, name),
        breakdowns.unexpired_risk(pack, name),
        breakdowns.exchange_rates(pack, name),
    ]
    return [
        Topic("liability", "The whole liability", liability.of_portfolio(pack, name)),
        Topic("movements", "Movements", moved),
        Topic("methods", "Origins and methods", estimates),
        Topic("premiums", "Premiums and loss ratios", premiums),
        Topic("reinsurance", "Reinsurance", ceded),
        Topic("cash-flows", "Cash flows and risk", value),
        Topic("scenarios", "Scenarios", scenarios.of_portfolio(pack, name)),
        Topic("breakdown", "Breakdown", breakdown),
    ]


def _description(pack: Pack, name: str) -> str:
    run = pack.run(name)
    # A fit of a file does not know what its origins are.
    origins = run["run_id"] and f"{pack.settings(name).get('origin', 'accident')} origins"
    left_out = "not in the total" if not pack.is_in_total(name) else None
    return " · ".join(filter(None, (run["method"], run["currency"], origins, left_out)))


def _origins(pack: Pack, name: str) -> list[str]:
    """The origins of all lines, oldest first."""
    origins = pack.origins(portfolio=name)
    if pack.day and pack.one("reserves", portfolio=name)["origin_start"]:
        origins.sort(key=lambda o: pack.one("reserves", portfolio=name, origin=o)["origin_start"])
    return origins


def _by_origin(pack: Pack, name: str, origins: Sequence[str]) -> Markup:
    rows = [pack.figures(portfolio=name, origin=origin) for origin in origins]
    reserve, se = (np.array([row[key] for row in rows], dtype=float) for key in ("reserve", "se"))
    intervals = matched_quantiles(reserve, se, (0.05, 0.95))[0].tolist()
    chart = charts.bars("Reserve by origin", origins, np.nan_to_num(reserve).tolist(), intervals)
    remark = "Lines are 90 % intervals of a log-normal with the reserve and its standard error."
    return figure("Reserve by origin", chart, remark=remark if np.isfinite(se).any() else None)
