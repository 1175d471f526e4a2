"""What the review page shows of a published month, on the command line."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from typing import TYPE_CHECKING, Any

from reserving_jobs._cli.output import FORMATS, print_table, print_words
from reserving_jobs._config import Config, load_config
from reserving_jobs._config.periods import valuation_date

if TYPE_CHECKING:
    from reserving_jobs._review.overview.runs import PortfolioDifference

_DIFFERENCE = ("portfolio", "topic", "what", "before", "after", "change")


def register(commands: argparse._SubParsersAction) -> None:
    overview = commands.add_parser(
        "overview", help="list a month's lines, with those that need attention first"
    )
    overview.add_argument("--config", required=True, metavar="FILE")
    overview.add_argument("--as-of", metavar="DATE", help="by default the newest")
    overview.add_argument("--format", choices=FORMATS, default="table")
    overview.set_defaults(run=_overview)

    claims = commands.add_parser("claims", help="list the ten claims that moved a cell most")
    claims.add_argument("--config", required=True, metavar="FILE")
    claims.add_argument("--as-of", required=True, metavar="DATE")
    for flag in ("--portfolio", "--line", "--origin"):
        claims.add_argument(flag, required=True, metavar="NAME")
    claims.add_argument("--age", required=True, type=int, metavar="MONTHS")
    claims.add_argument("--part", metavar="NAME", help="by default the rest")
    claims.add_argument("--amounts", choices=("paid", "incurred"), default="paid")
    claims.add_argument("--format", choices=FORMATS, default="table")
    claims.set_defaults(run=_claims)


def _claims(arguments: argparse.Namespace) -> None:
    from reserving_jobs._review.portfolio import Place, TriangleCell
    from reserving_jobs._review.published_claims import published_claims
    from reserving_lib._internal import REST

    found = published_claims(
        load_config(arguments.config),
        valuation_date(arguments.as_of),
        Place(arguments.portfolio, arguments.line, arguments.part or REST),
        TriangleCell(arguments.amounts, arguments.origin, arguments.age),
    )
    _print_rows(found.claims, ("claim_id", "accident_date", "amount"), arguments.format)
    words = f"All {found.count:,} sum to {found.total:,.2f}. {found.remark or ''}"
    print_words(words.strip(), is_aside=arguments.format != "table")


def _overview(arguments: argparse.Namespace) -> None:
    from reserving_jobs._judgement.entries import entries_in
    from reserving_jobs._publishing.history import published_warehouse
    from reserving_jobs._review.overview.month import read_month
    from reserving_jobs._review.overview.states import line_states
    from reserving_jobs._review.overview.waiting import unpublished

    config = load_config(arguments.config)
    with published_warehouse(config) as database:
        month = read_month(database, config, arguments.as_of and valuation_date(arguments.as_of))
        has_entries = config.judgement.store == "warehouse"
        entries = entries_in(database) if has_entries else []
        missing = unpublished(database, entries, month.day)
    states = line_states(month, entries)
    rows = []
    for line in month.lines:
        row = asdict(line)
        del row["is_urgent"]
        if has_entries:
            row["state"] = states[line.portfolio, line.line]
        row["note"] = "; ".join(row.pop("warnings")) or None
        rows.append(row)
    # Beside CSV or JSON, a failed portfolio must still be seen, and must not spoil the file.
    is_aside = arguments.format != "table"
    print_words(". ".join([f"{month.day} is {month.status}", *month.events]), is_aside=is_aside)
    for matter in month.matters:
        print_words(f"{matter.portfolio or 'The company'}: {matter.words}", is_aside=is_aside)
    for words in missing:
        print_words(f"Not yet in the published figures: {words}", is_aside=is_aside)
    _print_rows(rows, list(rows[0]) if rows else [], arguments.format)


def print_comparison(
    config: Config,
    run_ids: Sequence[str],
    day: date | None,
    portfolios: Sequence[str] | None,
    style: str,
) -> None:
    from reserving_jobs._publishing.history import published_warehouse
    from reserving_jobs._review.overview.runs import compare_runs

    with published_warehouse(config) as database:
        difference = compare_runs(database, run_ids[0], run_ids[1], day, portfolios)
    if style != "table":
        rows = [row for each in difference.portfolios for row in _as_rows(each)]
        _print_rows(rows, _DIFFERENCE, style)
        return
    print(f"{difference.day}, from {difference.before} to {difference.after}")
    for each in difference.portfolios:
        print()
        print_words(f"Portfolio {each.portfolio}")
        for _, change in each.facts:
            print_words(f"{change.what}: {change.before} → {change.after}")
        if not each.facts:
            print("The settings, entries, number and sum of payments, and program are the same.")
        if each.reserves:
            _print_rows([asdict(row) for row in each.reserves], ("line", *_DIFFERENCE[3:]), style)
        if each.unmoved:
            print(f"No{' other' if each.reserves else ''} line's reserve differs.")


def _as_rows(each: PortfolioDifference) -> list[dict[str, Any]]:
    """`before` and `after` are text, since they hold words as well as amounts."""
    rows = [{"topic": topic, **asdict(change)} for topic, change in each.facts]
    for row in each.reserves:
        before, after = (None if x is None else f"{x:.2f}" for x in (row.before, row.after))
        amounts = {"before": before, "after": after, "change": row.change}
        rows.append({"topic": "reserve", "what": row.line, **amounts})
    return [{"portfolio": each.portfolio, **row} for row in rows]


def _print_rows(rows: Sequence[dict[str, Any]], columns: Sequence[str], style: str) -> None:
    import pyarrow as pa

    print_table(pa.table({name: [row.get(name) for row in rows] for name in columns}), style)
