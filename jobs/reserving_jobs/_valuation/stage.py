"""Values each portfolio on each date, checks the results, and leaves them in the run folder."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from functools import partial

from reserving_jobs._base.processes import shared_map
from reserving_jobs._base.progress import progress
from reserving_jobs._checks.results import check_results
from reserving_jobs._config import Config
from reserving_jobs._storage import files
from reserving_jobs._storage.files import Attempt, Outcomes
from reserving_jobs._storage.run import Run
from reserving_jobs._tables import WRITTEN, conform_all
from reserving_jobs._valuation.closes import Close, Valuer

# A line that fails one of these suites can still lend its pattern.
_OF_THE_OWNER_ALONE = ("exposure", "claim_counts", "allocation")


def reserve(config: Config, run: Run, portfolios: Sequence[str], helpers: int = 0) -> None:
    """Writes each date's tables and its outcomes. A portfolio that fails stops no other.

    helpers: the further processes that may share the fits, if they turn out to take long.
    """
    closes = _checked(config, run)
    by_portfolio = [[closes[day, name] for day in run.dates] for name in portfolios]
    valuer = partial(Valuer, config, run, portfolios)
    with progress("valuing the portfolios", len(portfolios)) as count:
        for of_portfolio in shared_map(valuer, by_portfolio, helpers):
            closes |= {(close.day, close.name): close for close in of_portfolio}
            count.done += 1
    chosen = [closes[day, name] for name in portfolios for day in run.dates]
    for verdict in check_results(config, [close.figures for close in chosen if close.figures]):
        closes[verdict["valuation_date"], verdict["portfolio"]].verdicts.append(verdict)
    by_date = [[closes[day, name] for name in portfolios] for day in run.dates]
    with ThreadPoolExecutor(2) as writers:
        list(writers.map(partial(_write, config, run), run.dates, by_date))


def _checked(config: Config, run: Run) -> dict[tuple[date, str], Close]:
    """Each date and portfolio, as the checks left it."""
    closes = {}
    blocked = set()
    for row in files.TOTALS.read(run.folder).to_pylist():
        day = row.pop("valuation_date")
        name = row.pop("portfolio")
        sound_amount = row.pop("sound_amount")
        closes[day, name] = Close(day, name, Attempt(**row, message=None), sound_amount)
    for verdict in files.VERDICTS.read(run.folder).to_pylist():
        day = verdict["valuation_date"]
        name = verdict["portfolio"]
        closes[day, name].verdicts.append(verdict)
        if verdict["status"] == "failed" and verdict["suite"] not in _OF_THE_OWNER_ALONE:
            blocked |= {(day, line) for line in config.portfolios[name].lines}
    for row in files.HISTORY_STARTS.read(run.folder).to_pylist():
        closes[row["valuation_date"], row["portfolio"]].history_starts.append(row)
    for row in files.QUARANTINE.read(run.folder).to_pylist():
        day = row.pop("valuation_date")
        name = row.pop("portfolio")
        closes[day, name].set_aside.append(row)
    for close in closes.values():
        for line in config.portfolios[close.name].lenders:
            if (close.day, line) in blocked:
                close.error = f"line {line!r} lends its pattern, and failed a check"
    return closes


def _write(config: Config, run: Run, day: date, closes: Sequence[Close]) -> None:
    folder = run.results(day, [close.name for close in closes])
    parts = defaultdict(list)
    for close in closes:
        method = config.portfolios[close.name].method
        keys = {"valuation_date": day, "portfolio": close.name, "method": method, "run_id": run.id}
        tables = {} if close.message else close.tables
        for name, rows in (tables | {"checks": files.VERDICTS.conformed(close.verdicts)}).items():
            parts[name].append((rows, keys))
        close.tables = {}
    written = {table.name: table for table in WRITTEN}
    for name, rows_and_keys in parts.items():
        folder.write_table(f"{name}.parquet", conform_all(written[name], rows_and_keys))
    attempts = {close.name: replace(close.totals, message=close.message) for close in closes}
    Outcomes(list(parts), attempts).write(folder)
