"""The case reserves, as their suite judges them: one row for each date and line."""

import pandas as pd
import pyarrow.compute as pc

from reserving_jobs._aggregation.query.case_reserves import CASE_FAULTS
from reserving_jobs._config import Config
from reserving_jobs._storage.files import OF_AMOUNTS, SAMPLES, SUMS
from reserving_jobs._storage.run import Run
from reserving_lib._internal import Ledger, month_number


def case_checks(config: Config, run: Run, ledger: Ledger, lines: pd.DataFrame) -> pd.DataFrame:
    checked = [
        name for name, portfolio in config.portfolios.items() if config.has_case_reserves(portfolio)
    ]
    lines = lines[lines.portfolio.isin(checked)]
    if lines.empty:
        return pd.DataFrame()
    keys = ["line", "currency", "fault", "paid_month"]
    measures = ["case_cents", "case_rows"]
    of_cases = (pc.field("payments") == 0) & OF_AMOUNTS
    sums = SUMS.read(run.folder, [*keys, *measures], of_cases).to_pandas()
    sums = sums.groupby(keys, dropna=False, as_index=False).sum()
    sums["paid_month"] = sums.paid_month.fillna(0)
    samples = SAMPLES.read(run.folder, where=pc.field("fault").isin(CASE_FAULTS)).to_pandas()
    problem = ledger.sources.problems.get("case_reserves", "the table has no such rows")
    parts = []
    for day, group in lines.groupby("valuation_date"):
        now = month_number(day)
        portfolios = (config.portfolios[name] for name in group.portfolio.unique())
        idle = [line for each in portfolios for line in ledger.lines_of_items_alone(each, day)]
        by_line = group[~group.line.isin(idle)].set_index("line")
        if by_line.empty:
            continue
        rows = by_line[["portfolio", "currency"]]
        is_mixed = by_line.line_currencies.fillna("").str.contains("/")
        known = sums[sums.paid_month <= now]
        expected = known.line.map(rows.currency)
        differs = known.currency.notna() & expected.notna() & (known.currency != expected)
        if config.warehouse.exchange_rates is not None:
            # Any currency is converted, but a row without one could be in any that is paid.
            has_several = is_mixed.groupby(rows.portfolio).transform("any")
            has_several |= by_line.groupby("portfolio").line_currencies.transform("nunique") > 1
            differs = known.currency.isna() & known.line.map(has_several).eq(True)
        counts = {
            "rows": known.case_rows,
            "other_currency": known.case_rows * differs,
            "outstanding_cents": known.case_cents,
        }
        for fault in CASE_FAULTS:
            counts[fault.removeprefix("case_")] = known.case_rows * (known.fault == fault)
        totals = pd.DataFrame(counts).groupby(known.line).sum()
        totals = totals.reindex(rows.index, fill_value=0).astype(int)
        # A row without a line could belong to any.
        totals["unreadable"] += int(known.case_rows[known.line.fillna("").str.strip() == ""].sum())
        snapshots = config.warehouse.case_reserve_rows == "snapshots" and len(known)
        claims = samples[samples.visible_month <= now].groupby("line").claim_id.first().dropna()
        examples = claims.map(lambda claim: f", such as claim {claim!r}")
        parts.append(
            totals.assign(
                valuation_date=day,
                portfolio=rows.portfolio,
                example=examples.astype(object).reindex(rows.index, fill_value=""),
                months_old=int(now - known.paid_month.max()) if snapshots else 0,
                problem=problem,
            )
        )
    return pd.concat(parts).reset_index() if parts else pd.DataFrame()
