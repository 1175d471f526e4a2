"""The tables of the whole claims liability."""

from dataclasses import replace

from reserving_jobs._tables.kinds import (
    LINE,
    NOTE,
    ORIGIN,
    RATE,
    SHARE,
    Column,
    Table,
    number,
    published,
)

ITEM = Column(
    "item",
    "TEXT",
    "claims, handling_costs, uncollected_recoveries, reinsurer_default, margin, or an "
    "item's own name.",
)
KIND = Column(
    "kind", "TEXT", "As item, but item for all named ones. All but margin are the best estimate."
)
PLACE = (
    replace(LINE, comment="The line of business."),
    replace(ORIGIN, comment="The origin period; null for an amount of the whole line."),
    ITEM,
    KIND,
)

LIABILITIES: tuple[Table, ...] = (
    published(
        "liabilities",
        "The whole claims liability. One row for each line, origin and item, and no totals.",
        *PLACE,
        number("gross", "Undiscounted, before reinsurance."),
        number("ceded", "The reinsurers' part."),
        number("net", "Gross less ceded."),
        number("gross_discounted", "The present value; null without a curve or a timing."),
        number("ceded_discounted", "The reinsurers' part of it."),
        number("net_discounted", "Gross less ceded, discounted."),
        number("se", "The row's gross standard error, where it has one. Errors do not add."),
        number("cdr_se", "The same over one year."),
        NOTE,
        since=3,
        order=("line", "item", "origin"),
    ),
    published(
        "recoverables",
        "What each reinsurer owes. One row for each line, origin, item, treaty and reinsurer with "
        "an amount. It sums to what liabilities cedes before reinsurer_default.",
        *PLACE[:2],
        replace(ITEM, comment="claims, uncollected_recoveries, or an item's own name."),
        Column("treaty", "TEXT", "As in ceded_by_treaty; null for an item with a name of its own."),
        Column("reinsurer", "TEXT", "Its name; null for a share that names none."),
        number("recoverable", "Undiscounted, before default."),
        number("recoverable_discounted", "The present value; null without a curve or a timing."),
        number("expected_loss", "From default; null without a reinsurer or a timing."),
        number("expected_loss_discounted", "Its present value."),
        since=3,
        order=("reinsurer", "line", "item", "treaty", "origin"),
    ),
    published(
        "liability_cashflows",
        "The expected payments of the best estimate. One row for each line, origin, item and "
        "period with a payment, and no totals.",
        *PLACE,
        Column("periods_ahead", "BIGINT", "In development periods; null where there is no timing."),
        Column("period_end", "DATE", "The last day of that period."),
        number("gross", "Undiscounted, before reinsurance."),
        number("ceded", "The reinsurers' part."),
        number("net", "Gross less ceded."),
        since=3,
        order=("line", "item", "origin", "periods_ahead"),
        workbook_only=True,
    ),
    published(
        "items",
        "How each item outside the triangles runs off. One row for each line, origin and item.",
        *PLACE[:2],
        replace(ITEM, comment="The item's name."),
        Column("stated_on", "DATE", "The month end that its entry is for; null without since."),
        Column("currency", "TEXT", "The entry's, if it names one. The amounts are converted."),
        number("rate", "The portfolio's currency for one unit of that.", RATE),
        number("outstanding", "As gross in liabilities."),
        number("ceded_share", "The reinsurers' part.", SHARE),
        number(
            "expected_in_month",
            "Gross payments that the entry expected in the month just ended; null if it was not "
            "stated before, or has no timing.",
        ),
        number("expected_next_month", "The same for the next month; null without a timing."),
        Column("reason", "TEXT", "As the entry gives it."),
        since=3,
        order=("line", "item", "origin"),
    ),
)
