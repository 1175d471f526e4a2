"""The tables of the closing pack."""

from dataclasses import replace

from reserving_jobs._tables.kinds import (
    CDR_SE,
    KEYS,
    LATEST,
    LEVEL,
    LINE,
    LINE_LEVEL,
    NOTE,
    OF_ITEMS,
    ORIGIN,
    RATE,
    RESERVE,
    SE,
    SHARE,
    Column,
    Fallback,
    Table,
    number,
    published,
)
from reserving_jobs._tables.liabilities import ITEM, KIND

_CURVE_DATE = Column("curve_date", "DATE", "The date of the yield curve; null if there is none.")
_POINT = (
    _CURVE_DATE,
    number("maturity", "In years."),
    number("rate", "The zero rate, with yearly compounding and any spread: 0.03 is 3 %.", RATE),
    Column("currency", "TEXT", "That of the payments; null if nothing names it.", since=3),
    Column("curve_currency", "TEXT", "The curve's: another, if their own is missing.", since=3),
    Column("spread", "DOUBLE PRECISION", "The portfolio's, which rate includes.", 3, RATE),
)
_DISCOUNTED = number("discounted_reserve", "Payments are taken in the middle of their periods.")
_RISKS = (
    number("reserve_risk", "The 99.5 % quantile of the one-year loss, less the reserve."),
    number("risk_margin", "The cost of holding that capital as the CDR runs off."),
    number("risk_adjustment", "The run-off's quantile at the confidence level, less the reserve."),
)
_PREVIOUS = (
    Column("previous_date", "DATE", "The earlier valuation date."),
    Column("previous_run_id", "TEXT", "The run of that date that the row compares with, if any."),
)

VALUES = (
    published(
        "discounted",
        "The present value of the reserve. Rows as in msep, and none without a yield curve.",
        LEVEL,
        LINE,
        ORIGIN,
        RESERVE,
        _DISCOUNTED,
        number("duration", "Macaulay's, in years."),
        _CURVE_DATE,
    ),
    published(
        "discount_rates",
        "The yield curve of the portfolio's currency. One row for each maturity.",
        *_POINT,
        Column("note", "TEXT", "The other curves that were used, if any.", since=3),
        since=2,
    ),
    published(
        "discount_rates_by_currency",
        "Every curve of a portfolio with a reserve in other currencies. One row for each currency "
        "and maturity.",
        *_POINT,
        since=3,
        order=("currency", "maturity"),
    ),
    published(
        "cashflows_by_currency",
        "The payments that were discounted on each of those curves. One row for each line, "
        "currency and period that has any; they sum to cashflows.",
        LINE,
        Column("currency", "TEXT", "The one that they will be made in."),
        Column("periods_ahead", "BIGINT", "As in cashflows."),
        Column("period_end", "DATE", "The period's last day."),
        number("payments", "Converted into the portfolio's currency."),
        since=3,
        order=("line", "currency", "periods_ahead"),
        workbook_only=True,
    ),
    published(
        "risk",
        "Reserve risk and margins of claims and items, which follow no regulation. One row for "
        "each level and line.",
        LINE_LEVEL,
        LINE,
        RESERVE,
        *_RISKS,
        number("cost_of_capital", "The yearly rate of the risk margin.", SHARE),
        number("taper", "The yearly factor on its capital."),
        number("taper_floor", "The least weight that the taper gives."),
        number("confidence", "The level of the risk adjustment.", SHARE),
        _CURVE_DATE,
        NOTE,
        OF_ITEMS,
    ),
    published(
        "opening_reserves",
        "The old system's last reserves, in the close of their date and in the next. One row for "
        "each line and origin; origins that it did not tell apart share one with a null origin.",
        LINE,
        ORIGIN,
        Column("opening_date", "DATE", "The month end that they were for."),
        number("reserve", "Gross and undiscounted, in the portfolio's currency."),
        number("ceded_reserve", "The reinsurers' share; null if it was not given."),
        number("discounted_reserve", "The gross present value; null if it was not given."),
        since=3,
    ),
    published(
        "borrowed_errors",
        "What the company total uses where the booked method has no error: the chain ladder's, "
        "scaled to the booked reserve. One row for each such portfolio; null where it has its own.",
        RESERVE,
        number("chain_ladder_reserve", "The reserve that the chain ladder's errors belong to."),
        SE,
        CDR_SE,
        *_RISKS,
        since=2,
    ),
)

LINKED = (
    published(
        "movements",
        "From the previous month's reserve to this one's. One row for each line, origin and step; "
        "they sum to the change. The origin is null where origins roll, and run_id for a "
        "portfolio that the company no longer has.",
        LINE,
        ORIGIN,
        Column(
            "step",
            "TEXT",
            "expected_payments, actual_less_expected, new_accident_periods, re_estimation, "
            "changed_assumptions, restated_history, exchange_rates where currencies are "
            "converted, hold_released in a month that ends a hold, change_of_scope where lines "
            "come or go, change_of_system in a first close from opening_reserves, "
            "changed_program after an upgrade, or change_after_lock, which has no run_id and is "
            "beside the month's own change: what the locked months before it cannot show.",
        ),
        number(
            "amount",
            "Positive if it raises the reserve. So the step actual_less_expected is negative if "
            "more was paid than expected.",
        ),
        *_PREVIOUS,
        Column("note", "TEXT", "Why some steps could not be told apart."),
    ),
    published(
        "actual_vs_expected",
        "Payments beside an earlier close's forecast. One row for each line, origin and span.",
        LINE,
        ORIGIN,
        Column("months", "BIGINT", "The span, 1 or 12: pick one before you sum."),
        number("expected", "As published at the start of the span."),
        number("actual", "Paid in the span, on accidents from before it."),
        number("difference", "Actual less expected."),
        *_PREVIOUS,
    ),
    published(
        "realised_cdr",
        "The last twelve months' claims development result. Rows as in msep a year before.",
        LEVEL,
        LINE,
        ORIGIN,
        number("opening_ultimate", "As published a year before."),
        number("closing_ultimate", "Today's, for the same accidents."),
        number("cdr", "Opening less closing: positive is a release."),
        number("cdr_se", "Its standard error, as predicted a year before."),
        Column("outside", "BOOLEAN", "Whether it is beyond 1.96 of those: the 95 % interval."),
        *_PREVIOUS,
        *(
            Column(
                f"{end}_{interval}",
                "DOUBLE PRECISION",
                f"The {end} result in the {interval} % interval, by the quantiles of a year "
                "before. Null for a single origin.",
                since=3,
            )
            for interval in (50, 90)
            for end in ("lowest", "highest")
        ),
    ),
    published(
        "net_movements",
        "From the previous month's net reserve to this one's. Rows as in movements, and two "
        "further steps where anything is ceded; they sum to the change in net_reserves.",
        LINE,
        ORIGIN,
        Column(
            "step",
            "TEXT",
            "A gross step of movements, recoveries, ceded_ultimate, ceded_change_of_scope, "
            "ceded_change_of_system or ceded_changed_program.",
        ),
        number("amount", "Positive if it raises the net reserve; null if that is unknown."),
        *_PREVIOUS,
        Column("note", "TEXT", "What else a step includes, or the reason for a null."),
        since=2,
        fallback=Fallback("movements"),
    ),
    published(
        "discounted_movements",
        "From the previous month's discounted reserve to this one's. One row for each line and "
        "step; they sum to the change. There are none unless both months are discounted.",
        LINE,
        Column(
            "step",
            "TEXT",
            "A step of movements, undiscounted; or one that moves the discount: unwinding, "
            "discount_on_changes, change_of_rates or discount_change_of_system.",
        ),
        number("amount", "Positive if it raises the discounted reserve."),
        *_PREVIOUS,
        since=2,
    ),
    published(
        "liability_movements",
        "From the previous month's liabilities to this one's. One row for each line, item and "
        "step; they sum to the change. An item other than claims has only the steps that move it.",
        replace(LINE, comment="The line of business."),
        ITEM,
        KIND,
        Column(
            "step",
            "TEXT",
            "A step of net_movements or of discounted_movements; or indexation, of an amount "
            "with no timing.",
        ),
        number("gross", "Positive if it raises the amount; null if that is unknown."),
        number("ceded", "Positive if it raises the reinsurers' part."),
        number("net", "Gross less ceded."),
        number("gross_discounted", "As gross, but the discount moves in three steps of its own."),
        number("ceded_discounted", "The reinsurers' part of it."),
        number("net_discounted", "Gross less ceded, discounted."),
        *_PREVIOUS,
        Column("note", "TEXT", "What else a step includes."),
        since=3,
        order=("line", "item"),
    ),
)

MOVEMENTS = tuple(table for table in LINKED if table.name.endswith("movements"))

COMPANY = Table(
    "company",
    "The total over the current runs. One row for each date; and for each currency, unless the "
    "company has one. Figures that are not called net are gross.",
    (
        KEYS[0],
        Column("currency", "TEXT", "Null where the source has none."),
        Column("portfolios", "BIGINT", "How many are in the total."),
        Column("complete", "BOOLEAN", "Whether every configured portfolio is published."),
        LATEST,
        RESERVE,
        _DISCOUNTED,
        number(
            "correlation",
            "Assumed between any two portfolios; null under a matrix.",
        ),
        SE,
        CDR_SE,
        *_RISKS,
        number("se_independent", "se at a correlation of 0."),
        number("se_dependent", "se at a correlation of 1."),
        NOTE,
        Column("net_reserve", "DOUBLE PRECISION", "The reserve net of reinsurance.", since=2),
        Column("net_se", "DOUBLE PRECISION", "Its standard error.", since=2),
        Column("net_cdr_se", "DOUBLE PRECISION", "Its one-year error.", since=2),
        *(
            Column(f"net_{name}", "DOUBLE PRECISION", f"As {name}, net of reinsurance.", since=3)
            for name in ("discounted_reserve", *(column.name for column in _RISKS))
        ),
        *(
            Column(prefix + name, "DOUBLE PRECISION", f"{meaning}, {basis}.", since=3)
            for name, meaning in (
                ("liability", "The sum of all items of liabilities"),
                ("best_estimate", "The liability without the margin"),
            )
            for prefix, basis in (
                ("", "gross"),
                ("net_", "net"),
                ("discounted_", "gross and discounted"),
                ("net_discounted_", "net and discounted"),
            )
        ),
        replace(
            OF_ITEMS,
            comment="The gross items. The reserve risk and the margins hold their risk; reserve, "
            "se and cdr_se are of the claims alone.",
        ),
    ),
)

COMPANY_PORTFOLIOS = Table(
    "company_portfolios",
    "How each current run enters the company total. One row for each date and portfolio.",
    (
        *KEYS[:2],
        Column("in_total", "BOOLEAN", "Whether the total includes it."),
        Column("currency", "TEXT", "The company's, or its own if it has no rate to that."),
        number("rate", "That currency for one unit of the portfolio's.", RATE),
    ),
    since=3,
)

ROLL_FORWARD = published(
    "roll_forward",
    "Internal: what movements are made from. One row for each side, line and origin.",
    Column("side", "TEXT", "closing, or opening for the month before as this run saw it."),
    LINE,
    ORIGIN,
    Column("digest", "TEXT", "Identifies the portfolio's triangles."),
    LATEST,
    number("reserve", "Under the judgement of the month before; null if that does not fit."),
    number("expected_month", "The payments expected in the next month."),
    number("expected_year", "Those expected in the next twelve."),
    number("new_paid", "Paid on the month's own accidents."),
    number("new_share", "For underwriting origins, those accidents' share of the origin's."),
    number("elapsed_share", "The share of the origin that has passed."),
    number("volume", "The exposure that was used."),
    number("prior_ultimate", "The prior that was used."),
    Column(
        "reserve_at_old_rates",
        "DOUBLE PRECISION",
        "If currencies are converted: the opening reserve at its own month's exchange rates.",
        since=2,
    ),
    Column(
        "put_off",
        "DOUBLE PRECISION",
        "Under a hold: a fresh fit with the review's judgement, less the held reserve.",
        since=3,
    ),
    Column(
        "hold_released",
        "DOUBLE PRECISION",
        "If last month's hold ends: what that adds to the reserve.",
        since=3,
    ),
    Column(
        "months_behind",
        "DOUBLE PRECISION",
        "If the source is triangles: for how many months the line's payments are assumed.",
        since=3,
    ),
    replace(number("new_reserve", "Reserved for the month's own accidents."), since=3),
    replace(number("year_paid", "Paid on the accidents of the last twelve months."), since=3),
    replace(number("year_reserve", "Reserved for them."), since=3),
)
