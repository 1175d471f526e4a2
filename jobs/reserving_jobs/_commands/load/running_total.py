"""Notices that a file's amounts are each claim's total so far, and not its payments."""

import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from reserving_jobs._aggregation.query.loss_run import ID_PREFIX, payment_names
from reserving_jobs._commands.load.incoming import Incoming, table_of
from reserving_jobs._config import Config
from reserving_jobs._warehouse import incoming, loading
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
_CLAIMS_SAMPLED = 2_000
_FEWEST_MATCHES = 2
_FEWEST_RISES = 5
# A claim's row, and its next one.
Step = tuple[dict[str, Any], dict[str, Any]]


def refuse_running_total(database: Database, config: Config, file: Incoming) -> None:
    """The table holds the file already, so a month's file is seen beside the earlier ones."""
    if file.request.rows == "payments":
        return
    steps = _steps(database, config, file)
    changes = [after["amount"] - before["amount"] for before, after in steps]
    otherwise = "If they are single payments, say so with --rows payments"
    for number, name in enumerate(file.further):
        if _gives_the_changes([after[f"further_{number}"] for _, after in steps], changes):
            raise ReservingError(
                f"{file.source}: the amounts are a running total by claim, of the column {name!r}. "
                f"Nothing was loaded; give --column 'amount={name}'. {otherwise}"
            )
    rises = sum(change > 0 for change in changes)
    falls = sum(change < 0 for change in changes)
    if rises < _FEWEST_RISES or 5 * falls > rises:
        return
    doubt = (
        f"from one row of a claim to its next, the amount rises {rises:,} times and falls "
        f"{falls:,} times, as a running total does"
    )
    # Payments can rise too, so a column that is named as a payment's amount is believed.
    header = file.records.headers["amount"].lower()
    is_named = "amount" in file.request.dialect.columns or config.warehouse.columns.amount
    if is_named or "paid" not in header:
        log.warning("%s. %s", doubt, otherwise)
        return
    raise ReservingError(
        f"{file.source}: {doubt}. Nothing was loaded; name the column of single payments with "
        f"--column amount=NAME, or load paid to date with --rows snapshots. {otherwise}"
    )


def _steps(database: Database, config: Config, file: Incoming) -> list[Step]:
    """Of a sample of the file's claims."""
    names = payment_names(config)
    table = loading.Table(database, table_of(config, "payments"))
    rows = incoming.sampled_payments(
        database, table, names, file.further, claims=_CLAIMS_SAMPLED, without_prefix=ID_PREFIX
    )
    return [
        (before, after)
        for before, after in pairwise(rows)
        if (before["line"], before["claim_id"]) == (after["line"], after["claim_id"])
    ]


def _gives_the_changes(texts: Sequence[str | None], changes: Sequence[float]) -> bool:
    """Whether a column of text holds the size of nearly every change, under either decimal mark."""
    pairs = [(text, abs(change)) for text, change in zip(texts, changes, strict=True) if change]
    pairs = [(text, size) for text, size in pairs if text]
    for mark in ".,":
        matches = 0
        for text, size in pairs:
            digits = re.sub(rf"[^0-9{mark}]", "", text or "").replace(",", ".")
            is_number = re.fullmatch(r"\d+\.?\d*|\.\d+", digits)
            matches += bool(is_number) and abs(float(digits) - size) < 0.011
        if matches >= max(_FEWEST_MATCHES, 0.8 * len(pairs)):
            return True
    return False
