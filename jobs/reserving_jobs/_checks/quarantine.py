"""Sets a portfolio's faulty payments aside, if they stay within the configured limits."""

from dataclasses import dataclass
from datetime import date

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._config import Config
from reserving_jobs._config.settings import Quarantine
from reserving_lib._internal import Conversion, money, month_number

# By date and portfolio.
Conversions = dict[tuple[date, str], Conversion]


@dataclass(frozen=True)
class Decision:
    """The faulty rows that a portfolio publishes, and the reason if they cannot be set aside."""

    rows: pa.Table
    refusal: str | None


def decide(
    config: Config, samples: pa.Table, lines: pd.DataFrame, conversions: Conversions
) -> dict[tuple[date, str], Decision]:
    """A decision for each date and portfolio with faulty payments (docs/checks.md, "Quarantine").

    A payment without a line could belong to any portfolio. So it counts against the limits of
    each, and is published once, with the first that the configuration names.
    """
    limits = config.checks.quarantine
    if limits is None:
        return {}
    decisions = {}
    for (day, name), group in lines.groupby(["valuation_date", "portfolio"]):
        faulty = int(group.faulty_payments.sum() + group.missing_line.iloc[0])
        if not faulty:
            continue
        visible = samples.filter(pc.field("visible_month") <= month_number(day))
        own = visible.filter(pc.field("line").isin(list(group.line)))
        every = pa.concat_tables([own, visible.filter(pc.field("fault") == "missing_line")])
        sound_cents = round(100 * group.sound_amount.abs().sum())
        conversion = conversions[day, name]
        cents = [
            row["cents"] and round(row["cents"] * conversion.factor(row["currency"]))
            for row in every.select(["cents", "currency"]).to_pylist()
        ]
        refusal = _refusal(limits, faulty, cents, sound_cents)
        is_first = name == next(iter(config.portfolios))
        decisions[day, name] = Decision(every if is_first else own, refusal)
    return decisions


def _refusal(
    limits: Quarantine, count: int, cents: list[int | None], sound_cents: int
) -> str | None:
    """Why these faulty payments exceed the limits, or None if they do not.

    Amounts count by their size, so that two faults cannot offset each other.
    """
    if count > limits.most_rows:
        return f"{count:,} payments are faulty, and it takes {limits.most_rows:,}"
    if None in cents and limits.count is None:
        return "a payment without a readable amount needs a limit by count"
    size = sum(abs(amount or 0) for amount in cents)
    if size and limits.amount is None and limits.share is None:
        return "a payment with an amount needs a limit by amount or by share"
    if limits.amount is not None and size > round(100 * limits.amount):
        return f"the faulty payments come to {money(size)}, and it takes {limits.amount:,.2f}"
    if limits.share is not None and size > limits.share * sound_cents:
        allowed = money(int(limits.share * sound_cents))
        return f"the faulty payments come to {money(size)}, and its share takes {allowed}"
    return None
