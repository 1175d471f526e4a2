"""The tables of the what-if scenarios."""

from dataclasses import replace

from reserving_jobs._tables.kinds import KEYS, LINE, NOTE, Column, Table, number, published

_SCENARIO = Column("scenario", "TEXT", "As the configuration names it.")
_CHANGES = (
    number("gross_change", "The scenario's best estimate less the booked one, undiscounted."),
    number("net_change", "The same, net of reinsurance and of its default."),
    number("gross_discounted_change", "The gross change, discounted; null without a curve."),
    number("net_discounted_change", "The net change, discounted."),
)

SCENARIOS = published(
    "scenarios",
    "What each scenario would add to the best estimate, in the portfolio's currency. One row for "
    "each scenario and line.",
    _SCENARIO,
    replace(LINE, comment="The line of business."),
    *_CHANGES,
    *(
        number(f"company_{each.name}", f"As {each.name}, in the currency of company_portfolios.")
        for each in _CHANGES
    ),
    NOTE,
    since=3,
    order=("scenario", "line"),
)

COMPANY_SCENARIOS = Table(
    "company_scenarios",
    "The scenarios of the portfolios in the total. One row for each date and scenario; and for "
    "each currency, unless the company has one.",
    (
        KEYS[0],
        _SCENARIO,
        Column("currency", "TEXT", "As in company."),
        Column("complete", "BOOLEAN", "Whether every configured portfolio is published."),
        *_CHANGES,
        NOTE,
    ),
    since=3,
)
