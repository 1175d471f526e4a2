"""The tables of single claims."""

from dataclasses import replace

from reserving_jobs._tables.kinds import LATEST, LINE, ORIGIN, Column, Table, number, published

_CLAIM = (
    replace(LINE, comment="The line of business."),
    Column("rank", "BIGINT", "1 for the line's largest, whatever its sign. Ties go by claim_id."),
    Column("claim_id", "TEXT", "The claim, as the source names it."),
    replace(ORIGIN, comment="The claim's origin period; its first, if its rows have several."),
    Column("accident_date", "DATE", "The earliest that the claim's rows give."),
    Column("basis", "TEXT", "incurred where the case reserves are sound, and otherwise paid."),
)
_AMOUNT = number("amount", "The claim's gross amount on that basis, up to the valuation date.")
_BY_CLAIM = (
    number("paid", "The claim's gross payments up to the valuation date."),
    number("case_reserve", "The claim's case reserve; null without sound ones."),
    number("reserve", "The claim's expected future payments, its case reserve included."),
)

CLAIMS: tuple[Table, ...] = (
    published(
        "largest_claims",
        "Each line's largest claims by amount, in the portfolio's currency. One row for each.",
        *_CLAIM,
        LATEST,
        number("case_reserve", "The claim's case reserve; null on the basis paid."),
        _AMOUNT,
        since=2,
        order=("line", "origin", "rank"),
    ),
    published(
        "largest_movements",
        "Each line's claims that moved most in the month, at the closing exchange rates. "
        "One row for each.",
        *_CLAIM,
        number("paid", "The payments that became visible in the month, late bookings included."),
        number("case_change", "The month's change in the case reserve; null on the basis paid."),
        number("movement", "Their sum."),
        _AMOUNT,
        since=2,
        order=("line", "origin", "rank"),
    ),
    published(
        "claim_reserves",
        "The booked reserve of reported claims, where claim_runoff is booked. One row for each "
        "open claim, and one for what an origin has beside them. With pure_ibnr of ibnr_split, "
        "the rows sum to the origin's reserve.",
        replace(LINE, comment="The line of business."),
        replace(ORIGIN, comment="The origin period of the claim's first row."),
        Column(
            "claim_id",
            "TEXT",
            "The claim. Null for what is of no open one: reopenings, a tail and adjustments.",
        ),
        *_BY_CLAIM,
        since=3,
        order=("line", "origin", "claim_id"),
        in_report=False,
    ),
    published(
        "case_reserve_gaps",
        "Each line's 20 claims whose case reserve is furthest from the reserve that "
        "claim_runoff gives them, before any hold or tail. One row for each.",
        *_CLAIM[:3],
        replace(ORIGIN, comment="The origin period of the claim's first row."),
        *_BY_CLAIM,
        number("gap", "The reserve less the case reserve."),
        since=3,
        order=("line", "rank"),
    ),
)
