"""Judges the payments by the faults that the query counted, and sets faulty ones aside."""

from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_expectations import PAYMENTS, Rule
from reserving_jobs._aggregation.query.payments import PAYMENT_FAULTS
from reserving_jobs._aggregation.source_triangles import paying
from reserving_jobs._checks.quarantine import Conversions, Decision, decide
from reserving_jobs._checks.verdicts import judge, show_rows
from reserving_jobs._checks.wording import payment_in_words
from reserving_jobs._config import Config
from reserving_jobs._storage import files
from reserving_jobs._storage.run import Run
from reserving_lib._internal import ROWS_SHOWN, Conversion, Ledger, money, month_number, some

_AMOUNTS = ("paid_cents", "paid_mills")


@dataclass(frozen=True)
class JudgedPayments:
    """The counts of each date and line, the verdicts, and the rows for the file `QUARANTINE`."""

    lines: pd.DataFrame
    verdicts: list[dict[str, Any]]
    set_aside: list[dict[str, Any]]


def judge_payments(config: Config, run: Run, ledger: Ledger) -> JudgedPayments:
    control = files.CONTROL.read(run.folder).to_pandas()
    faults = _faults(run)
    conversions = {
        (day, name): ledger.conversion(config.portfolios[name], config.company, day)
        for day in run.dates
        for name in run.portfolios
    }
    lines = pd.concat(
        _converted(_lines(config, run, day, control, faults), conversions, control, faults)
        for day in run.dates
    )
    samples = files.SAMPLES.read(run.folder, where=pc.field("fault").isin(PAYMENT_FAULTS))
    samples = samples.sort_by([("visible_month", "ascending"), ("payment_id", "ascending")])
    decisions = decide(config, samples, lines[lines.is_read], conversions)
    verdicts = [
        _after_quarantine(verdict, decisions.get((verdict["valuation_date"], verdict["portfolio"])))
        for verdict in judge(PAYMENTS, lines[lines.is_read], partial(_describe, samples))
    ]
    set_aside = [
        row | {"valuation_date": day, "portfolio": name}
        for (day, name), decision in decisions.items()
        if not decision.refusal
        for row in decision.rows.drop_columns("visible_month").to_pylist()
    ]
    return JudgedPayments(lines, verdicts, set_aside)


def _after_quarantine(verdict: dict[str, Any], decision: Decision | None) -> dict[str, Any]:
    if not decision or verdict["status"] != "failed" or verdict["check_name"] not in PAYMENT_FAULTS:
        return verdict
    if decision.refusal:
        detail = (
            f"{verdict['detail']}. checks.quarantine does not set them aside: {decision.refusal}"
        )
        return verdict | {"detail": detail}
    return verdict | {"status": "warning", "detail": f"set aside, since {verdict['detail']}"}


def _faults(run: Run) -> pd.DataFrame:
    """For each line, currency and month of becoming visible, the payments with each fault."""
    keys = ["line", "currency", "visible_month", "fault"]
    measures = ["payments", *_AMOUNTS]
    texts = ["line", "currency", "fault"]
    sums = files.SUMS.read(run.folder, [*keys, *measures], coded=texts).unify_dictionaries()
    sums = sums.group_by(keys).aggregate([(name, "sum") for name in measures])
    sums = (
        sums.filter(pc.field("payments_sum") > 0).to_pandas().astype(dict.fromkeys(texts, object))
    )
    faulty = sums.fault.notna()
    return pd.DataFrame(
        {"line": sums.line, "currency": sums.currency, "visible": sums.visible_month}
        | {name: sums.payments_sum * (sums.fault == name) for name in PAYMENT_FAULTS}
        | {
            "faulty_payments": sums.payments_sum * faulty,
            "faulty_cents": sums.paid_cents_sum * faulty,
            "faulty_mills": sums.paid_mills_sum * faulty,
        }
    )


def _lines(
    config: Config, run: Run, day: date, control: pd.DataFrame, faults: pd.DataFrame
) -> pd.DataFrame:
    """One row for each configured line, with what the source and the sums count by that date."""
    month = month_number(day)
    control = control[control.visible <= month]
    faults = faults[faults.visible <= month]
    rows = [(day, name, line) for name in run.portfolios for line in config.portfolios[name].lines]
    lines = pd.DataFrame(rows, columns=["valuation_date", "portfolio", "line"]).set_index("line")
    portfolios = [config.portfolios[name] for name in run.portfolios]
    lines["is_read"] = lines.index.isin([line for p in portfolios for line in paying(p, day)])
    source = control.groupby("line")[["payments", "cents", "rounded"]].sum()
    counts = faults.drop(columns=["visible", "currency"]).groupby("line").sum()
    for part in (source.add_prefix("source_"), counts):
        lines = lines.join(part.reindex(lines.index, fill_value=0).astype("int64"))
    # A payment without a line could belong to any portfolio, so it counts against each.
    lines["missing_line"] = int(faults.missing_line.sum())
    patterned = lines.index.isin(
        [line for each in portfolios for line in (*each.patterned_lines, *each.lines_with_items)]
    )
    lines["extract_or_pattern"] = int(control.payments.sum()) + patterned
    # An empty source fails its own check, and not that of each line too.
    lines["payments_or_pattern"] = lines.source_payments + patterned + control.empty

    # A faulty payment has failed a check of its own, whatever its currency.
    sound = faults[faults.faulty_payments == 0]
    owned = sound.assign(portfolio=sound.line.map(lines.portfolio[lines.is_read]))
    currencies = owned.currency.fillna("none").groupby(owned.portfolio).unique()
    if config.warehouse.exchange_rates is not None:
        # Then any number of currencies is fine, but a payment without one could be in any.
        currencies = currencies[currencies.map(lambda codes: "none" in codes).astype(bool)]
    lines["currencies"] = lines.portfolio.map(currencies.map(len)).fillna(0)
    lines["currency"] = lines.portfolio.map(
        owned.dropna(subset="currency").groupby("portfolio").currency.first()
    )
    lines["line_currencies"] = (
        owned.currency.fillna("none")
        .groupby(owned.line)
        .agg(lambda codes: "/".join(sorted(set(codes))))
    )

    named = {line for portfolio in config.portfolios.values() for line in portfolio.lines}
    others = source.loc[[line for line in source.index if line not in named and line.strip()]]
    lines["hint"] = [
        "" if count else _nearest(line, list(others.index))
        for line, count in lines.source_payments.items()
    ]
    lines["unassigned_payments"] = int(others.payments.sum())
    lines["unassigned"] = (
        f"{others.payments.sum():,} payments that sum to {money(others.cents.sum())}, in "
        + some(f"{line!r} ({money(cents)})" for line, cents in others.cents.items())
    )
    return lines.reset_index()


def _converted(
    lines: pd.DataFrame, by_close: Conversions, control: pd.DataFrame, faults: pd.DataFrame
) -> pd.DataFrame:
    """The lines with their currency, and in that their total and that of their sound payments."""
    day = lines.valuation_date.iloc[0]
    by_line = {row.line: by_close[day, row.portfolio] for row in lines.itertuples()}

    def total(rows: pd.DataFrame, prefix: str) -> pd.Series:
        rows = rows[(rows.visible <= month_number(day)) & rows.line.isin(by_line)]
        factors = [
            by_line[line].factor(currency if isinstance(currency, str) else None)
            for line, currency in zip(rows.line, rows.currency, strict=True)
        ]
        cents = (rows[f"{prefix}cents"] + rows[f"{prefix}mills"] / 10) * np.array(factors)
        return lines.line.map(cents.groupby(rows.line).sum()).fillna(0.0)

    conversions: list[Conversion] = list(by_line.values())
    whole = total(control, "")
    stated = pd.Series([conversion.currency for conversion in conversions])
    # Whole cents stay exact however large they are, unless they are converted.
    is_converted = [bool(conversion.factors) for conversion in conversions]
    return lines.assign(
        currency=stated.where(stated.notna(), lines.currency),
        converted_cents=lines.source_cents.mask(is_converted, whole.round().astype("int64")),
        sound_amount=(whole - total(faults, "faulty_")) / 100,
        missing_rates=[len(conversion.problems) for conversion in conversions],
        rate_problems=["; ".join(conversion.problems) for conversion in conversions],
    )


def _nearest(line: str, others: list[str]) -> str:
    plain = {other.strip().casefold(): other for other in others}
    matches = get_close_matches(line.strip().casefold(), plain, n=1, cutoff=0.5)
    return f" (the source has {plain[matches[0]]!r})" if matches else ""


def _describe(samples: pa.Table, rule: Rule, rows: pd.DataFrame) -> str:
    if rule.name == "unassigned_lines":
        return rows.unassigned.iloc[0]
    if rule.name == "exchange_rates":
        return rows.rate_problems.iloc[0]
    if rule.shows:
        return show_rows(rule, rows)
    if rule.name == "empty_extract":
        return f"none is visible on {rows.valuation_date.iloc[0]}"
    now = month_number(rows.valuation_date.iloc[0])
    samples = samples.filter((pc.field("fault") == rule.name) & (pc.field("visible_month") <= now))
    anywhere = rule.name == "missing_line"
    if not anywhere:
        samples = samples.filter(pc.field("line").isin(list(rows.line)))
    shown = map(payment_in_words, samples.slice(0, ROWS_SHOWN).to_pylist())
    count = rows[rule.name].iloc[0] if anywhere else rows[rule.name].sum()
    return f"{count:,} in all, such as " + "; ".join(shown)
