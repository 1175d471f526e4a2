"""Refuses now what a close would refuse later. The tables already hold the file, uncommitted."""

import logging
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import Any

import pyarrow as pa

from reserving_jobs._aggregation import columns
from reserving_jobs._commands.load.incoming import Incoming, configured_lines, table_of
from reserving_jobs._config import Config
from reserving_jobs._warehouse import incoming, loading
from reserving_jobs._warehouse.database import Database, listed, literal, qualified
from reserving_jobs._warehouse.relations import Relation
from reserving_lib import Period, ReservingError
from reserving_lib._internal import MEASURES, some

log = logging.getLogger("reserving")
# A close on this day sees every row.
_ANY_CLOSE = [date(9998, 12, 31)]
_PROBLEMS = {
    "accident_too_early": "the accident is before warehouse.earliest_accident_date",
    "paid_before_accident": "it is paid before its accident",
    "booked_before_accident": "it is booked before its accident",
    "missing_origin_date": "it has no date for its origin",
    "origin_date_invalid": "the date of its origin does not go with its other dates",
    "case_unreadable": "it has no date for its origin",
    "case_misdated": "it is dated before its accident or its origin, or one of those is before "
    "warehouse.earliest_accident_date",
}


def check_lines(database: Database, config: Config, file: Incoming) -> None:
    """A line that is ours but for its spelling would drop out of its portfolio."""
    ours = configured_lines(config)
    by_plain = {_plain(line): line for line in ours}
    found = incoming.lines_in_order(database)
    others = [row for row in found if row["line"] not in ours]
    for row in others:
        if meant := by_plain.get(_plain(row["line"])):
            raise ReservingError(
                f"{file.source}, row {row['n']}: the line {row['line']!r} is spelt {meant!r} in "
                f"the configuration. Nothing was loaded; --line '{meant}={row['line']}' loads it "
                "under that name"
            )
    if others:
        log.warning(
            "no portfolio has the lines %s, so a close leaves them out",
            some(repr(row["line"]) for row in others),
        )


def _plain(line: str) -> str:
    """Without case, spaces and the marks between words. The sign of a class such as A- is none."""
    folded = unicodedata.normalize("NFKC", line).casefold()
    return re.sub(r"[\s_]+|\.$|(?<=[^\W\d])[-.]+(?=\w)", "", folded)


@contextmanager
def _as_a_close(file: Incoming) -> Iterator[None]:
    try:
        yield
    except ReservingError as error:
        raise ReservingError(
            f"{file.source}: nothing was loaded, since a close would say: {error}"
        ) from error


def _held(database: Database, name: str, staged: loading.Staged) -> Relation:
    """The table's rows that the file has too. A fault that was there before is not the file's."""
    return Relation(database, incoming.also_in_file(loading.Table(database, name), staged))


def _of_our_lines(samples: pa.Table, lines: list[str]) -> list[dict[str, Any]]:
    return [row for row in samples.to_pylist() if row["line"] in lines]


def _faulty_payments(relation: Relation, config: Config, file: Incoming) -> list[dict[str, Any]]:
    with _as_a_close(file):
        payments = columns.payments_in(relation, config, _ANY_CLOSE)
    query = replace(payments, ids_may_repeat=False).samples()
    return _of_our_lines(columns.query(relation, query), configured_lines(config))


def _in_words(database: Database, file: Incoming, fault: dict[str, Any], row_is: str) -> str:
    row = loading.first_row(database, f"FROM incoming WHERE {row_is}")
    place = f"{file.source}, row {row}" if row else file.source
    problem = _PROBLEMS.get(fault["fault"], "it is faulty")
    return (
        f"{place}: claim {fault['claim_id']!r}, with the accident on {fault['accident_date']}, has "
        f"an amount on {fault['payment_date']} that fails the check {fault['fault']}: {problem}"
    )


def _claim_on_its_day(fault: dict[str, Any]) -> str:
    return (
        f"line = {literal(fault['line'])} AND claim_id = {literal(fault['claim_id'] or '')} "
        f"AND reserve_date = DATE '{fault['payment_date']}'"
    )


def check_payments(
    database: Database, config: Config, file: Incoming, staged: loading.Staged
) -> None:
    table = table_of(config, "payments")
    if faults := _faulty_payments(_held(database, table, staged), config, file):
        row_is = f"payment_id = {literal(faults[0]['payment_id'])}"
        _refuse_or_warn(config, faults, _in_words(database, file, faults[0], row_is))
    _check_currencies(Relation(database, qualified(table)), config, file)


def check_loss_run(database: Database, config: Config, file: Incoming, payments: Relation) -> None:
    days = incoming.distinct(database, "reserve_date")
    faults = _faulty_payments(payments, config, file)
    if faults := [fault for fault in faults if fault["payment_date"] in days]:
        words = _in_words(database, file, faults[0], _claim_on_its_day(faults[0]))
        _refuse_or_warn(config, faults, words)
    _check_currencies(payments, config, file)


def _refuse_or_warn(config: Config, faults: list[dict[str, Any]], words: str) -> None:
    """A limit by share, or on converted amounts, is left to the close."""
    limits = config.checks.quarantine
    if limits is None:
        raise ReservingError(
            f"{words}. Nothing was loaded; correct it, or let checks.quarantine set it aside"
        )
    for portfolio in config.portfolios.values():
        own = [fault for fault in faults if fault["line"] in portfolio.lines]
        amount = sum(abs(fault["cents"] or 0) for fault in own) / 100
        is_comparable = config.warehouse.exchange_rates is None
        is_too_much = is_comparable and limits.amount is not None and amount > limits.amount
        if is_too_much or len(own) > limits.most_rows:
            raise ReservingError(
                f"{words}. Nothing was loaded, since the faulty payments are more than "
                "checks.quarantine sets aside"
            )
    log.warning("%s. A close sets it aside, within the limits of checks.quarantine", words)


def _check_currencies(relation: Relation, config: Config, file: Incoming) -> None:
    """Only exchange rates let a portfolio have several currencies."""
    found = columns.payment_columns(relation, config)
    if "currency" not in found or config.warehouse.exchange_rates is not None:
        return
    database = relation.database
    names = found["line"].name, found["currency"].name
    pairs = incoming.currencies_by_line(database, relation.sql, *names)
    in_file = incoming.distinct(database, "line")
    for name, portfolio in config.portfolios.items():
        codes = {row["currency"] or "none" for row in pairs if row["line"] in portfolio.lines}
        if len(codes) < 2 or in_file.isdisjoint(portfolio.lines):
            continue
        problem = f"portfolio {name!r} has payments in the currencies {some(sorted(codes))}"
        cure = "correct them, or give warehouse.exchange_rates"
        if config.checks.quarantine is None:
            raise ReservingError(f"{file.source}: {problem}. Nothing was loaded; {cure}")
        # The odd ones may be faulty payments, which a close sets aside first.
        log.warning("%s: %s", problem, cure)


def check_case_reserves(
    database: Database, config: Config, file: Incoming, staged: loading.Staged
) -> None:
    relation = _held(database, table_of(config, "case_reserves"), staged)
    with _as_a_close(file):
        cases = columns.case_reserves_in(relation, config, _ANY_CLOSE)
    checked = [
        line
        for portfolio in config.portfolios.values()
        if config.has_case_reserves(portfolio)
        for line in portfolio.lines
    ]
    if faults := _of_our_lines(columns.query(relation, cases.samples()), checked):
        words = _in_words(database, file, faults[0], _claim_on_its_day(faults[0]))
        raise ReservingError(f"{words}. Nothing was loaded")


def check_exposure(database: Database, config: Config, file: Incoming) -> None:
    for measure in MEASURES:
        if measure in file.kinds:
            is_ours = f"line IN {listed(configured_lines(config))}"
            file.refuse(database, f"{measure} < 0 AND {is_ours}", f"the {measure} is negative")
    table = loading.Table(database, table_of(config, "exposure"))
    in_file = incoming.distinct(database, "line")
    for portfolio in config.portfolios.values():
        named = ["origin", *filter(table.has, portfolio.allocate_by)]
        for line in sorted(in_file.intersection(portfolio.lines)):
            rows = incoming.texts_of_line(database, table, line, named)
            keys = [tuple(row.values()) for row in rows]
            if problem := _problem_of_origins(keys, portfolio.year_end_month):
                raise ReservingError(f"{file.source}: in line {line!r}, {problem}")


def _problem_of_origins(keys: list[tuple[Any, ...]], year_end_month: int) -> str | None:
    """Each key is an origin, and then the values of its segment."""
    periods = Period.from_labels([origin or "" for origin, *_ in keys], year_end_month)
    covered: dict[tuple[Any, ...], str] = {}
    for (origin, *segment), period in zip(keys, periods, strict=True):
        if period is None:
            return (
                f"the origin {origin!r} is no period such as 2021, 2021Q3 or 2021-07, and no date; "
                "in a fiscal year, write FY2021 or a date. Nothing was loaded"
            )
        for month in range(period.start, period.start + period.months):
            if other := covered.get((month, *segment)):
                return (
                    f"the origins {other!r} and {origin!r} would cover the same months. Nothing "
                    "was loaded; --replace drops what the table holds"
                )
            covered[month, *segment] = origin
    return None
