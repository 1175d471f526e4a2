"""The tables that break a portfolio's reserve down: by part, reinsurance and currency."""

from dataclasses import replace

from reserving_jobs._tables.kinds import (
    AGE,
    CDR_SE,
    KEYS,
    LATEST,
    LINE,
    NOTE,
    ORIGIN,
    RATE,
    RESERVE,
    SE,
    ULTIMATE,
    Column,
    Fallback,
    Table,
    number,
    published,
)
from reserving_jobs._tables.pack import VALUES
from reserving_jobs._tables.results import BOOKED, RESULTS

_PART = Column("part", "TEXT", "The part, as the configuration names it; rest is what none takes.")
_CEDED = (
    number("ceded_latest", "The reinsurers' share of what is paid."),
    number("ceded_reserve", "Their share of the reserve."),
)
_GROSS = {table.name: table for table in (*BOOKED, *RESULTS, *VALUES)}


def _net(name: str, subject: str) -> Table:
    comment = f"{subject}, net of reinsurance. Rows as in {name}."
    fallback = Fallback(name, unless_in="net_reserves")
    return replace(_GROSS[name], name=f"net_{name}", comment=comment, since=2, fallback=fallback)


def _by_part(name: str, comment: str, *kept: str) -> Table:
    """A table of each part. Without parts, its view shows the line's rows as those of `rest`."""
    own = _GROSS[name].columns[len(KEYS) :]
    columns = [column for column in own if not kept or column.name in kept]
    return published(
        f"{name}_by_part",
        comment,
        _PART,
        *columns,
        since=3,
        fallback=Fallback(name, {"part": "rest"}, unless_in="reserves_by_part"),
        order=("line", "part", "name", "origin", "age"),
    )


BREAKDOWNS = (
    published(
        "reserves_by_part",
        "The reserve by part. One row for each line, origin and part; they sum to reserves.",
        *(LINE, ORIGIN, _PART, LATEST, ULTIMATE, RESERVE),
        number("case_reserve", "The case reserves, where the warehouse has them."),
        Column("part_method", "TEXT", "The part's method."),
        replace(SE, comment="The part's own standard error; null in a line without parts."),
        replace(CDR_SE, comment="Its one-year error. Errors do not add."),
        since=2,
        fallback=Fallback(
            "reserves",
            {"part": "rest", "se": None, "cdr_se": None},
            copied={"part_method": "method"},
        ),
        order=("line", "origin", "part"),
    ),
    published(
        "components",
        "The estimates that blend weighs, before methods by origin and adjustments. One row for "
        "each line, origin, part and component.",
        *(LINE, ORIGIN, _PART),
        Column("component", "TEXT", "The chain ladder or Cape Cod, on paid or incurred amounts."),
        number("weight", "Its share in the origin's reserve."),
        replace(RESERVE, comment="The reserve by this estimate alone."),
        since=2,
        order=("line", "origin", "part", "component"),
    ),
    published(
        "blend_record",
        "A back-test of blend on today's triangle, which scales its errors. One row for each "
        "line, part and past year.",
        *(LINE, _PART),
        Column("years_back", "BIGINT", "1 for the year that ends on the valuation date."),
        replace(RESERVE, comment="At the year's start, of the origins that could be tested."),
        number("cdr", "The fall in their ultimate during the year: positive is a release."),
        number("cdr_se", "Its standard error, before the line's own record scales it."),
        number("standardised", "The result over that error.", "0.00"),
        number("miss", "The sizes of the origins' results, over the sum of their errors.", "0.00"),
        number("weight", "What the year counts for, from 0 to 1.", "0.00"),
        since=3,
        order=("line", "part", "years_back"),
    ),
    published(
        "triangles_by_part",
        "The triangles of portfolios with parts. One row for each line, part, origin and age.",
        _PART,
        # PostgreSQL replaces a view only if its new columns come last.
        *sorted(
            _GROSS["triangles"].columns[len(KEYS) :],
            key=lambda column: (column.since, column is AGE),
        ),
        since=2,
        order=("line", "origin", "age", "part"),
    ),
    _by_part("factors", "Each part's development pattern. One row for each line, part and age."),
    _by_part("parameters", "Each part's other estimates. Rows as in parameters, for each part."),
    _by_part(
        "count_triangles",
        "Each part's own claims. Rows as in count_triangles, for each part. A claim counts in "
        "every part in which it has an amount, so the parts do not sum to the line.",
        *("line", "origin", "age", "reported", "closed", "open"),
    ),
    published(
        "net_factors",
        "The pattern of each triangle that is net of the newest layers, or of ceded_amount. One "
        "row for each line, part and age; none for a part without such a triangle.",
        _PART,
        *_GROSS["factors"].columns[len(KEYS) :],
        since=3,
        order=("line", "part", "age"),
    ),
    published(
        "net_reserves",
        "The reserve net of reinsurance. Rows as in reserves; gross is net plus ceded.",
        *(LINE, ORIGIN),
        number("latest", "Paid up to the valuation date, less the reinsurers' share."),
        number("ultimate", "Latest plus reserve, both net."),
        number("reserve", "The gross reserve, less the reinsurers' share."),
        *_CEDED,
        NOTE,
        since=2,
        fallback=Fallback("reserves", {"ceded_latest": 0.0, "ceded_reserve": 0.0}),
    ),
    published(
        "ceded_by_treaty",
        "What each treaty takes. One row for each line, origin and treaty.",
        *(LINE, ORIGIN),
        Column("treaty", "TEXT", "Its name, or its kind and its place in the order."),
        *_CEDED,
        since=2,
        order=("line", "origin", "treaty"),
    ),
    published(
        "treaty_years",
        "The account of each treaty with aggregate terms. One row for each treaty and year.",
        Column("treaty", "TEXT", "As in ceded_by_treaty."),
        Column("year_start", "DATE", "The first day of the treaty year."),
        number("deductible", "What the year's sum must exceed. For a layer, at its share."),
        number("aggregate_limit", "How much of the sum above that is covered; null for all."),
        number("subject_latest", "What the treaty sees before these terms, paid so far."),
        number("subject_reserve", "The reserve of that."),
        number("subject_se", "Its standard error; null if the method gives none."),
        *_CEDED,
        number("ceded_reserve_at_mean", "What ceded_reserve would be without that error."),
        number("reinstatement_latest", "Reinstatement premiums due on the recoveries so far."),
        number("reinstatement_outstanding", "Further ones if the case reserves are paid."),
        number(
            "reinstatement_reserve",
            "All further ones that are expected, the outstanding included. Not in net_reserves.",
        ),
        since=3,
        order=("treaty", "year_start"),
    ),
    _net("msep", "The error of the reserve"),
    _net("cdr", "The error of next year's claims development result"),
    _net("cashflows", "Expected payments"),
    _net("discounted", "The present value of the reserve"),
    _net("risk", "Reserve risk and margins"),
    published(
        "paid_by_currency",
        "What converted portfolios have paid. One row for each line, origin and currency: multiply "
        "by rate before you sum.",
        *(LINE, ORIGIN),
        Column("currency", "TEXT", "That of the payments."),
        number("latest", "Paid up to the valuation date, in that currency."),
        number("rate", "The portfolio's currency for one unit.", RATE),
        replace(
            RESERVE,
            comment="The share of the reserve that moves with that currency, in it.",
            since=3,
        ),
        since=2,
        order=("line", "origin", "currency"),
    ),
    published(
        "exchange_rates",
        "The closing rates that were used. One row for each currency that the portfolio holds.",
        Column("currency", "TEXT", "A currency of its amounts, or the portfolio's own."),
        Column("rate_date", "DATE", "The date of the rate; null for the company's currency."),
        number("rate", "The company's currency for one unit.", RATE),
        Column("company_currency", "TEXT", "The company's currency."),
        since=2,
        order=("currency",),
    ),
)
