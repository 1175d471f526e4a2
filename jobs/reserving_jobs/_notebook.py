"""A portfolio's month for a notebook: one that is published, or a trial on data frames."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._config import Config, load_config
from reserving_jobs._config.periods import valuation_date
from reserving_jobs._storage.folder import Folder
from reserving_jobs._storage.ledger import kept_ledger, read_ledger
from reserving_jobs._storage.run import Run, runs_folder
from reserving_jobs._tables import BY_NAME, conform_all, view_rows
from reserving_lib import ReservingError, Result, checked
from reserving_lib._internal import (
    Ledger,
    Month,
    Scenario,
    StoredSettings,
    Surroundings,
    Valuation,
    change_rows,
    compare,
    findings,
    value,
)

log = logging.getLogger("reserving")
_TRIAL = "trial"


class Close:
    """One portfolio on one month end, as `open_close` and `value_tables` give it.

    Examples
    --------
    `help(value_tables)` shows one.
    """

    def __init__(
        self, tables: Mapping[str, pa.Table], valuation: Callable[[], Valuation], config: Config
    ) -> None:
        self._tables = tables
        self._config = config
        self._valuation = cache(valuation)

    def table(self, name: str) -> pa.Table:
        """The portfolio's rows of a view of the warehouse, with the view's columns.

        Parameters
        ----------
        name : str
            The view's name, such as "reserves" or "net_cashflows".

        Returns
        -------
        pyarrow.Table

        Examples
        --------
        `help(value_tables)` shows one.
        """
        if name not in BY_NAME:
            raise ReservingError.unknown("table", name, BY_NAME)
        return view_rows(BY_NAME[name], self._tables)

    @property
    def result(self) -> Result:
        """The booked gross result: the sum of the parts, under any hold."""
        return self._valuation().fitted.booked

    @property
    def parts(self) -> dict[str, Result]:
        """Each part's result, by its name. What no part takes is in `rest`."""
        return {name: part.result for name, part in self._valuation().fitted.fitted_parts.items()}

    def scenario(self, shocks: Mapping[str, Any]) -> pa.Table:
        """What a scenario would add to the best estimate. Nothing is stored.

        Parameters
        ----------
        shocks : mapping
            As in a table `[scenarios.NAME]` of the configuration, such as
            `{"excess_inflation": 0.02}`. In `set`, the portfolio of `value_tables` is "trial".

        Returns
        -------
        pyarrow.Table
            One row for each line, with the changes and the note of the view `scenarios`.

        Raises
        ------
        ReservingError
            If it cannot be valued on the data that the close has read.

        Examples
        --------
        `help(value_tables)` shows one.
        """
        valuation = self._valuation()
        terms = valuation.terms
        scenario = checked(shocks, Scenario, "scenario")
        Surroundings(
            portfolios={**self._config.portfolios, **terms.lenders, terms.name: terms.portfolio},
            reinsurers={*self._config.reinsurers, *terms.reinsurers},
            company_currency=terms.company.currency,
            has_exchange_rates=valuation.ledger.sources.has_exchange_rates,
            has_yield_curve=valuation.ledger.sources.has_yield_curve,
        ).check(scenario)
        change = valuation.what_if.change(scenario.seen_by([terms.name, *terms.lenders]))
        for doubt in change.doubts:
            log.warning("%s", doubt)
        return change_rows(change, terms.portfolio.lines)

    def __repr__(self) -> str:
        rows = self.table("reserves")
        first = rows.slice(0, 1).to_pylist()[0]
        place = f"{first['portfolio']!r} on {first['valuation_date']}"
        return f"<Close of {place}: reserve {pc.sum(rows['reserve']).as_py():,.0f}>"


def open_close(config: str | Path, as_of: str | date, portfolio: str) -> Close:
    """Opens a published month.

    The tables are those of the warehouse. The results are fitted again from the run's own ledger
    and terms, whatever the source and the configuration say today.

    Parameters
    ----------
    config : str or Path
        The configuration file, which says where the warehouse and the run folders are.
    as_of : str or date
        A month end, such as "2025-12-31".
    portfolio : str
        The portfolio's name.

    Returns
    -------
    Close

    Examples
    --------
    `help(reserving_jobs.tasks)` shows a whole close, and opens it.
    """
    from reserving_jobs._publishing.history import published_warehouse
    from reserving_jobs._warehouse import published
    from reserving_jobs._warehouse.schema import history, stored_version

    settings = load_config(config)
    day = valuation_date(str(as_of))
    with published_warehouse(settings) as database:
        runs = published.read(database, "runs", is_current=True, valuation_date=day).to_pylist()
        by_name = {run["portfolio"]: run for run in runs}
        if not by_name:
            raise ReservingError(f"nothing is published on {day}; see `reserving runs`")
        if portfolio not in by_name:
            raise ReservingError(
                f"on {day}: {ReservingError.unknown('portfolio', portfolio, by_name)}"
            )
        run = by_name[portfolio]
        version = stored_version(database)
        tables = {
            name: table.padded(
                published.of_runs(database, history(table), day, {run["run_id"]: [portfolio]})
            )
            for name, table in BY_NAME.items()
            if table.since <= version
        }

    def valuation() -> Valuation:
        folder = runs_folder(settings) / run["run_id"]
        terms = StoredSettings.read(run["configuration"]).terms
        ledger = kept_ledger(folder)
        if terms is None or ledger is None:
            raise ReservingError(
                f"the run of {day} cannot be valued again, since {folder} holds no ledger that "
                "this release reads. Its tables are whole; for its results, close the month again"
            )
        again = value(ledger, terms, day)
        now = again.fitted.booked.payments.sum()
        then = pc.sum(tables["reserves"]["reserve"]).as_py()
        if not math.isclose(now, then, rel_tol=1e-9, abs_tol=0.005):
            raise ReservingError(
                f"this release gives a reserve of {now:,.2f}, where release "
                f"{run['program_version']} published {then:,.2f}: open the month with that one"
            )
        return again

    return Close(tables, valuation, settings)


def value_tables(
    portfolio: Mapping[str, Any],
    as_of: str | date,
    *,
    payments: Any = None,
    triangles: Any = None,
    case_reserves: Any = None,
    case_reserve_rows: Literal["levels", "snapshots", "movements"] = "levels",
    exposure: Any = None,
    yield_curve: Any = None,
    exchange_rates: Any = None,
    company: Mapping[str, Any] | None = None,
    reinsurers: Mapping[str, Mapping[str, Any]] | None = None,
    lenders: Mapping[str, Mapping[str, Any]] | None = None,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    earlier: Sequence[Close] = (),
) -> Close:
    """Values a portfolio on data frames, by the query and the checks of a close.

    It needs no warehouse, and stores nothing. What a close would warn of is logged.

    Parameters
    ----------
    portfolio : mapping
        Its settings, as in a table `[portfolios.NAME]` of the configuration.
    as_of : str or date
        A month end. Rows that became known after it are left out.
    payments : data frame, optional
        A pandas, Polars or Arrow table, with the columns of the source of payments.
    triangles : data frame, optional
        For a portfolio with `source = "triangles"`: the columns line, origin, valuation_date, paid
        and optionally incurred and currency. The amounts are cumulative.
    case_reserves, exposure, yield_curve, exchange_rates : data frame, optional
        The other sources, each with the columns that a close reads.
    case_reserve_rows : {"levels", "snapshots", "movements"}, default "levels"
        What a row of case reserves says.
    company : mapping, optional
        As the table `[company]`. Exchange rates need its currency.
    reinsurers : mapping of str to mapping, optional
        As the tables `[reinsurers.NAME]`.
    lenders : mapping of str to mapping, optional
        By name, the settings of the other portfolios whose lines `pattern_from` names.
    scenarios : mapping of str to mapping, optional
        As the tables `[scenarios.NAME]`. In `set`, the portfolio's name is "trial".
    earlier : sequence of Close, optional
        The same portfolio a month before, a year before, or both. The movements and the outcomes
        compare with them.

    Returns
    -------
    Close

    Raises
    ------
    ReservingError
        If a close would not publish the portfolio.

    Examples
    --------
    >>> import pandas as pd
    >>> from reserving_jobs import value_tables
    >>> payments = pd.DataFrame({
    ...     "payment_id": [1, 2, 3],
    ...     "claim_id": ["A", "A", "B"],
    ...     "line": "motor",
    ...     "accident_date": ["2024-01-05", "2024-01-05", "2025-01-07"],
    ...     "payment_date": ["2024-01-20", "2025-03-01", "2025-02-01"],
    ...     "amount": [100, 50, 120],
    ... })
    >>> terms = {"lines": ["motor"], "reinsurance": [{"kind": "quota_share", "share": 0.25}]}
    >>> trial = value_tables(terms, "2025-12-31", payments=payments)
    >>> trial
    <Close of 'trial' on 2025-12-31: reserve 60>
    >>> trial.table("net_reserves")["reserve"].to_pylist()
    [0.0, 45.0]
    >>> round(trial.scenario({"excess_inflation": 0.21})["net_change"][0].as_py(), 2)
    4.5
    """
    day = valuation_date(str(as_of))
    frames = {
        "payments": payments,
        "triangles": triangles,
        "case_reserves": case_reserves,
        "exposure": exposure,
        "yield_curve": yield_curve,
        "exchange_rates": exchange_rates,
    }
    given = {name: _arrow(name, frame) for name, frame in frames.items() if frame is not None}
    if _TRIAL in (lenders or {}):
        raise ReservingError(f"lenders: {_TRIAL!r} is the name of the portfolio that is valued")
    settings: dict[str, Any] = {
        "warehouse": {"url": "", **{name: name for name in given}},
        "runs": {"engine": "warehouse"},
        "company": company or {},
        "reinsurers": reinsurers or {},
        "scenarios": scenarios or {},
        "checks": {"overrule": [{"month": day, "reason": "a trial is not published"}]},
        "portfolios": {_TRIAL: portfolio, **(lenders or {})},
    }
    if "case_reserves" in given:
        settings["warehouse"]["case_reserve_rows"] = case_reserve_rows
    config = checked(settings, Config, "")
    if payments is None and config.needs_payments(config.portfolios):
        raise ReservingError('give payments; or triangles, with source = "triangles"')
    valuation = value(_ledger_of(config, day, given), config.terms(_TRIAL), day)
    if valuation.failure:
        raise ReservingError(valuation.failure)
    doubts = (row for row in valuation.verdicts if row["suite"] != "diagnostics")
    for warning in findings(doubts, "warning"):
        log.warning("%s", warning)
    tables = _as_published(valuation, [each._valuation() for each in earlier])
    return Close(tables, lambda: valuation, config)


def _arrow(name: str, frame: Any) -> pa.Table:
    try:
        rows = pa.table(frame)
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise ReservingError(f"{name} is no table that Arrow can read: {error}") from error
    # pandas and Polars keep categories as dictionaries.
    plain = (
        field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field
        for field in rows.schema
    )
    return rows.cast(pa.schema(plain))


def _ledger_of(config: Config, day: date, frames: Mapping[str, pa.Table]) -> Ledger:
    from reserving_jobs._aggregation.extract import extract
    from reserving_jobs._checks.inputs import check_rows

    run = Run.start(config, [day], None, None, Folder.in_memory())
    extract(config, run, frames=frames)
    check_rows(config, run)
    return read_ledger(run.folder)


def _as_published(now: Valuation, earlier: Sequence[Valuation]) -> dict[str, pa.Table]:
    keys = {"valuation_date": now.day, "portfolio": _TRIAL, "method": now.terms.portfolio.method}
    own = now.tables | {"checks": pa.Table.from_pylist(now.verdicts)}
    parts = {name: [(rows, keys)] for name, rows in own.items() if name in BY_NAME}
    if len({then.day for then in earlier}) < len(earlier):
        raise ReservingError("earlier has two closes of one date")
    for then in earlier:
        for name, rows in compare(Month.of(then), Month.of(now)).items():
            parts.setdefault(name, []).append((rows, keys | {"previous_date": then.day}))
    return {name: conform_all(BY_NAME[name], rows) for name, rows in parts.items()}
