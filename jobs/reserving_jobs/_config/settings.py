"""The configuration file: how it is read, its small tables, and the checks across its tables."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from reserving_jobs._config.review import Review
from reserving_jobs._config.warehouse import Warehouse
from reserving_lib import (
    Range,
    ReservingError,
    checked,
)
from reserving_lib._internal import (
    Company,
    Needs,
    Portfolio,
    Reinsurer,
    Scenario,
    Surroundings,
    Terms,
    check_correlations,
    claim_features,
    declared,
    reinsurers_used,
)

Engine = Literal["spark", "warehouse"]
# Each payment that is set aside is held in memory, and published in every close.
_MOST_SET_ASIDE = 100_000


@dataclass(frozen=True, kw_only=True)
class Runs:
    folder: str = "runs"
    max_tasks: Annotated[int, Range(1)] = 32
    engine: Engine = "spark"


@dataclass(frozen=True, kw_only=True)
class Spark:
    master: str = "local[*]"
    settings: Mapping[str, Any] = field(default_factory=dict)
    submit: bool | None = None
    worker_wait_seconds: Annotated[float, Range(0, above=True)] = 600.0

    @property
    def submits(self) -> bool:
        in_process = self.master.partition("[")[0] == "local"
        return not in_process if self.submit is None else self.submit


@dataclass(frozen=True, kw_only=True)
class Report:
    folder: str = "reports"
    workbook: bool = False


@dataclass(frozen=True, kw_only=True)
class Quarantine:
    """How much of a portfolio's payments may be faulty. Every limit that is given must hold."""

    amount: Annotated[float, Range(0)] | None = None
    share: Annotated[float, Range(0, 1)] | None = None
    count: Annotated[int, Range(0, _MOST_SET_ASIDE)] | None = None

    def __post_init__(self) -> None:
        if self.amount is None and self.share is None and self.count is None:
            raise ReservingError("give a limit: amount, share or count")

    @property
    def most_rows(self) -> int:
        return _MOST_SET_ASIDE if self.count is None else self.count


@dataclass(frozen=True, kw_only=True)
class Overrule:
    """Why `feed_arrived` is wrong about a line, or all, from one month `until` another."""

    line: str | None = None
    month: date
    until: date | None = None
    reason: str

    def __post_init__(self) -> None:
        if not self.reason.strip():
            raise ReservingError("overruling a check needs a reason")
        if self.until is not None and self.until < self.month:
            raise ReservingError(f"until is {self.until}, which is before the month {self.month}")


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """A difference passes if it is within either."""

    amount: Annotated[float, Range(0)] = 1.0
    share: Annotated[float, Range(0, 1)] = 0.0


@dataclass(frozen=True, kw_only=True)
class Checks:
    implausible: Literal["warn", "block"] = "warn"
    quarantine: Quarantine | None = None
    overrule: Sequence[Overrule] = ()
    ledger_tolerance: Tolerance = field(default_factory=Tolerance)


@dataclass(frozen=True, kw_only=True)
class Judging:
    """Where the choices of people are kept, and whether each needs a second person."""

    store: Literal["file", "warehouse"] = "file"
    approval: bool = False

    def __post_init__(self) -> None:
        if self.approval and self.store != "warehouse":
            raise ReservingError('approval needs store = "warehouse"')


@dataclass(frozen=True, kw_only=True)
class Config:
    warehouse: Warehouse
    portfolios: Mapping[str, Portfolio]
    runs: Runs = field(default_factory=Runs)
    spark: Spark = field(default_factory=Spark)
    report: Report = field(default_factory=Report)
    company: Company = field(default_factory=Company)
    reinsurers: Mapping[str, Reinsurer] = field(default_factory=dict)
    scenarios: Mapping[str, Scenario] = field(default_factory=dict)
    checks: Checks = field(default_factory=Checks)
    judgement: Judging = field(default_factory=Judging)
    review: Review | None = None
    path: Path = field(init=False, default=Path())
    # The file as TOML reads it, without any entries of judgement.
    written: Mapping[str, Any] = field(init=False, default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not self.portfolios or not all(name.strip() for name in self.portfolios):
            raise ReservingError("portfolios must name at least one portfolio, and no blank one")
        if self.warehouse.exchange_rates is not None and self.company.currency is None:
            raise ReservingError(
                "warehouse.exchange_rates needs company.currency, which they are in"
            )
        # A matrix may name a portfolio that is kept out of the total.
        is_matrix = isinstance(self.company.correlation, Mapping)
        joined = [name for name, each in self.portfolios.items() if each.in_total or is_matrix]
        check_correlations(self.company.correlation, joined, "company.correlation")
        owner: dict[str, str] = {}
        for name, portfolio in self.portfolios.items():
            self._check_case_reserves(name, portfolio)
            if portfolio.triangle_lines and self.warehouse.triangles is None:
                raise ReservingError(
                    f'portfolio {name!r} has source = "triangles", so it needs warehouse.triangles'
                )
            self._reinsurers_of(name)
            for line in portfolio.lines:
                if line in owner:
                    raise ReservingError(
                        f"line {line!r} is listed in portfolio {owner[line]!r} and again in "
                        f"{name!r}, so its reserve would count twice"
                    )
                owner[line] = name
        for name, portfolio in self.portfolios.items():
            for line, lender in portfolio.pattern_from.items():
                if line not in portfolio.lines:
                    error = ReservingError.unknown("line", line, portfolio.lines)
                    raise ReservingError(f"portfolios.{name}.pattern_from: {error}")
                self._check_lender(name, lender, owner)
        for entry in self.checks.overrule:
            if entry.line is not None and entry.line not in owner:
                error = ReservingError.unknown("line", entry.line, owner)
                raise ReservingError(f"checks.overrule: {error}")
        if self.checks.ledger_tolerance != Tolerance() and self.warehouse.general_ledger is None:
            raise ReservingError("checks.ledger_tolerance needs warehouse.general_ledger")
        for name, scenario in self.scenarios.items():
            self._check_scenario(name, scenario)

    def _check_scenario(self, name: str, scenario: Scenario) -> None:
        if not name.strip():
            raise ReservingError("a scenario's name must not be blank")
        surroundings = Surroundings(
            portfolios=self.portfolios,
            reinsurers=self.reinsurers,
            company_currency=self.company.currency,
            has_exchange_rates=self.warehouse.exchange_rates is not None,
            has_yield_curve=self.warehouse.yield_curve is not None,
        )
        try:
            surroundings.check(scenario)
            if scenario.set:
                changed = {n: scenario.changed(n, each) for n, each in self.portfolios.items()}
                # The changed terms must pass all that the booked ones do.
                replace(self, portfolios=changed, scenarios={})
        except ReservingError as error:
            raise ReservingError(f"scenarios.{name}: {error}") from error

    def has_case_reserves(self, portfolio: Portfolio) -> bool:
        """Those of single claims. A triangle has its own, in its incurred amounts."""
        is_given = self.warehouse.case_reserves is not None
        return is_given and portfolio.use_case_reserves and bool(portfolio.payment_lines)

    def needs_payments(self, names: Iterable[str]) -> bool:
        """Whether any of these portfolios, or any line that lends to one, has payments."""
        paying = {line for each in self.portfolios.values() for line in each.payment_lines}
        chosen = (self.portfolios[name] for name in names)
        return any(paying.intersection([*each.lines, *each.lenders]) for each in chosen)

    @property
    def warehouse_holds_data(self) -> bool:
        """Otherwise it only receives results, and need not exist before the first close."""
        settings = self.warehouse
        has_payments = any(each.payment_lines for each in self.portfolios.values())
        return settings.holds(settings.payments if has_payments else settings.triangles)

    def _check_case_reserves(self, name: str, portfolio: Portfolio) -> None:
        has_only_triangles = portfolio.use_case_reserves and not portfolio.payment_lines
        if self.has_case_reserves(portfolio) or has_only_triangles:
            return
        # A part that does not develop may be paid in full, and then needs no case reserves.
        parts = [
            part
            for part in portfolio.bookings[1:]
            if not declared(part.method).holds_only_known_claims
        ]
        choices = (portfolio, *parts, *portfolio.comparisons)
        uses = {
            "uses incurred amounts": any(choice.takes_incurred for choice in choices),
            "counts from case reserves": portfolio.counts_from == "case_reserves",
            "allocates by incurred amounts": portfolio.allocation_key == "incurred",
        }
        lack = "warehouse.case_reserves" if portfolio.use_case_reserves else "use_case_reserves"
        for use, applies in uses.items():
            if applies:
                raise ReservingError(f"portfolio {name!r} {use}, so it needs {lack}")

    def _reinsurers_of(self, name: str) -> dict[str, Reinsurer]:
        try:
            return reinsurers_used(self.portfolios[name].panels, self.reinsurers)
        except ReservingError as error:
            raise ReservingError(f"portfolios.{name}: {error}") from error

    def _check_lender(self, name: str, lender: str, owner: Mapping[str, str]) -> None:
        place = f"portfolios.{name}.pattern_from"
        if lender not in owner:
            raise ReservingError(f"{place}: {ReservingError.unknown('line', lender, owner)}")
        theirs = self.portfolios[owner[lender]]
        if lender in theirs.pattern_from:
            raise ReservingError(f"{place}: line {lender!r} has no pattern of its own to lend")
        if theirs.options.get("tail") and not self.portfolios[name].options.get("tail"):
            raise ReservingError(
                f"{place}: portfolio {owner[lender]!r} has a tail, and a borrowed pattern takes "
                "the borrower's: give options.tail here too, or 1.0 for none"
            )

    @property
    def source_columns(self) -> dict[str, str]:
        """The further columns of the payments that portfolios name, each with a key naming it."""
        columns: dict[str, str] = {}
        for name, portfolio in self.portfolios.items():
            place = f"portfolios.{name}"
            for part_name, part in portfolio.parts.items():
                columns |= dict.fromkeys(part.where, f"{place}.parts.{part_name}.where")
            columns |= dict.fromkeys(portfolio.allocate_by, f"{place}.allocate_by")
            columns |= dict.fromkeys(claim_features(portfolio) or (), f"{place}: features")
            if portfolio.event_column:
                columns[portfolio.event_column] = f"{place}.reinsurance"
        return columns

    def terms(self, name: str) -> Terms:
        """All that one portfolio's valuation depends on besides data."""
        portfolio = self.portfolios[name]
        lent = set(portfolio.lenders)
        lenders = {
            owner: other
            for owner, other in (self.portfolios.items() if lent else ())
            if lent.intersection(other.lines)
        }
        scenarios = {n: each.seen_by([name, *lenders]) for n, each in self.scenarios.items()}
        reinsurers = self._reinsurers_of(name)
        for scenario in scenarios.values():
            if name in scenario.set:
                reinsurers |= reinsurers_used(
                    scenario.changed(name, portfolio).panels, self.reinsurers
                )
        return Terms(
            name=name,
            portfolio=portfolio,
            lenders=lenders,
            company=self.company,
            reinsurers=reinsurers,
            scenarios=scenarios,
            implausible=self.checks.implausible,
        )

    def scenario_needs(self, names: Sequence[str]) -> dict[str, Needs]:
        """Of those portfolios whose scenarios need more of the sources than the booked terms."""
        needs = {name: Needs.of_scenarios(self.terms(name)) for name in names if self.scenarios}
        return {name: each for name, each in needs.items() if each is not None}

    def with_engine(self, engine: Engine | None) -> "Config":
        return self.changed(runs=replace(self.runs, engine=engine)) if engine else self

    def changed(self, **tables: Any) -> "Config":
        changed = replace(self, **tables)
        object.__setattr__(changed, "path", self.path)
        object.__setattr__(changed, "written", self.written)
        return changed

    def with_settings(self, settings: Mapping[str, Mapping[str, Any]]) -> "Config":
        """With other tables for some portfolios, as TOML reads them."""
        typed = {n: checked(each, Portfolio, f"portfolios.{n}") for n, each in settings.items()}
        return self.changed(portfolios={**self.portfolios, **typed})

    def resolve(self, location: str) -> Path:
        """A path of the configuration, which is relative to its file."""
        return (self.path.parent / Path(location).expanduser()).resolve()

    def locate(self, location: str) -> str:
        """As `resolve`, but a URI stays as it is."""
        return location if "://" in location else str(self.resolve(location))

    def selected(self, names: Sequence[str] | None) -> tuple[str, ...]:
        for name in names or ():
            if name not in self.portfolios:
                raise ReservingError.unknown("portfolio", name, self.portfolios)
        return tuple(dict.fromkeys(names or self.portfolios))


def load_config(path: str | Path) -> Config:
    try:
        data = Path(path).read_bytes()
        is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
        config: Config = checked(tomllib.loads(text), Config, "")
    except OSError as error:
        raise ReservingError(f"cannot read the configuration {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ReservingError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from error
    except (tomllib.TOMLDecodeError, ReservingError) as error:
        raise ReservingError(f"{path}: {error}") from error
    object.__setattr__(config, "path", Path(path).resolve())
    object.__setattr__(config, "written", tomllib.loads(text))
    return config
