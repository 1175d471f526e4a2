"""A review of a published close, on the inputs that its run has stored."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from datetime import date
from weakref import WeakValueDictionary

from reserving_jobs._config import Config
from reserving_jobs._config.record import sources_record
from reserving_jobs._judgement.effect import unread
from reserving_jobs._review.claims import cell_claims
from reserving_jobs._review.portfolio import (
    CellClaims,
    Figures,
    Place,
    Row,
    Settings,
    TriangleCell,
    Valued,
)
from reserving_jobs._review.recent import Recent
from reserving_jobs._storage.files import Extracted
from reserving_jobs._storage.folder import Folder
from reserving_jobs._storage.ledger import kept_ledger
from reserving_jobs._storage.run import runs_folder
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import stored_version
from reserving_lib import Booking, ReservingError, checked
from reserving_lib._internal import (
    REST,
    SETTINGS_VERSION,
    Ledger,
    Portfolio,
    StoredSettings,
    Valuation,
    some,
    value,
)

Published = dict[tuple[str | None, str | None], Figures]
# The first format whose warehouse has parts.
_FORMAT_WITH_PARTS = 2
# Enough for a team's clicks and their undoing, and few enough for large portfolios to fit.
_VALUATIONS_KEPT = 24
_NOT_OF_THE_RESERVE = (
    "lock_wait_seconds",
    "yield_curve",
    "yield_curve_rates",
    "general_ledger",
    "opening",
)


class Shared:
    """The ledgers and the valuations of all who review, in every month."""

    def __init__(self) -> None:
        self.valuations: Recent[Valuation] = Recent(_VALUATIONS_KEPT)
        self.valued: Recent[Valued] = Recent(_VALUATIONS_KEPT)
        self._ledgers: WeakValueDictionary[str, Ledger] = WeakValueDictionary()

    def ledger(self, folder: Folder) -> Ledger:
        if (ledger := self._ledgers.get(folder.uri) or kept_ledger(folder)) is None:
            raise ReservingError(f"the inputs of its run are no longer in {folder}")
        return self._ledgers.setdefault(folder.uri, ledger)


class StoredPortfolio:
    baseline = "Published"
    is_of_a_close = True

    def __init__(self, config: Config, run: Row, figures: Published, shared: Shared) -> None:
        """run: the portfolio's row of the table `runs`."""
        self.name: str = run["portfolio"]
        self._day: date = run["valuation_date"]
        self.day: date | None = self._day
        self._config, self._portfolio = config, config.portfolios[self.name]
        self.lines: Sequence[str] = self._portfolio.lines
        self.borrows_from: Collection[str] = self._portfolio.lenders
        self.origins_roll = self._portfolio.rolling_origins
        self.published: Mapping[tuple[str | None, str | None], Figures] = figures
        folder = runs_folder(config) / run["run_id"]
        stored = StoredSettings.read(run["configuration"])
        if stored.terms is None or stored.version != SETTINGS_VERSION:
            raise ReservingError("another release of the program has closed it")
        self._folder = folder
        self._ledger = shared.ledger(folder)
        self._shared = shared
        self._portfolios: Recent[Portfolio] = Recent(_VALUATIONS_KEPT)
        if changed := self._unread(stored):
            raise ReservingError(
                f"the configuration differs from that of its run in {some(changed)}"
            )

    def _unread(self, stored: StoredSettings) -> list[str]:
        """The settings under which the next close would read other data than this run did."""
        sources = json.loads(json.dumps(sources_record(self._config), default=str))
        changed = [
            f"warehouse.{key}"
            for key, setting in sources.items()
            if setting != stored.sources.get(key) and key not in _NOT_OF_THE_RESERVE
        ]
        return changed + unread(self._ledger, self.name, self._portfolio, self._day)

    def is_as(self, other: object) -> bool:
        """Whether the other gives the same figures under any settings."""
        return isinstance(other, StoredPortfolio) and self._identity == other._identity

    @property
    def _identity(self) -> object:
        return self._folder, self._day, self._config.warehouse, self._config.terms(self.name)

    def beside(self, others: Mapping[str, Settings]) -> "StoredPortfolio":
        owners = self._config.terms(self.name).lenders if self.borrows_from else {}
        moved = copy(self)
        moved._config = self._config.with_settings({n: others[n] for n in owners if n in others})
        return moved

    def bookings(self, settings: Settings) -> dict[str, Booking]:
        portfolio = self._checked(settings)
        return dict(zip((REST, *portfolio.parts), portfolio.bookings, strict=True))

    def compared(self, settings: Settings) -> Sequence[Booking]:
        return self._checked(settings).comparisons

    def value(self, settings: Settings) -> Valued:
        valuation = self._valuation(self._checked(settings))
        return self._shared.valued.get(valuation, lambda: Valued.of(valuation.fitted, valuation))

    def refusal(self, settings: Settings) -> str | None:
        return self._valuation(self._checked(settings)).failure

    def claims(self, place: Place, cell: TriangleCell) -> CellClaims:
        may_repeat = Extracted.read(self._folder).ids_may_repeat
        data = self._valuation(self._portfolio).fitted
        return cell_claims(self._config, data, place, cell, ids_may_repeat=may_repeat)

    def _checked(self, settings: Settings) -> Portfolio:
        # One click asks for the same settings several times.
        return self._portfolios.get(repr(settings), lambda: checked(settings, Portfolio, ""))

    def _valuation(self, portfolio: Portfolio) -> Valuation:
        """As the next close will make it under these settings."""
        portfolios = {**self._config.portfolios, self.name: portfolio}
        # The page shows no scenario.
        config = self._config.changed(portfolios=portfolios, scenarios={})
        terms = config.terms(self.name)
        key = self._folder.uri, self._day, repr(terms)
        return self._shared.valuations.get(key, lambda: value(self._ledger, terms, self._day))


def published_figures(database: Database, day: date) -> dict[str, Published]:
    """By portfolio. A part has only its reserve."""

    def rows(table: str, *columns: str, **equal: published.Value) -> list[Row]:
        wanted = ["portfolio", "line", *columns]
        return published.read(database, table, wanted, valuation_date=day, **equal).to_pylist()

    found: dict[tuple[str, str | None, str | None], Row] = defaultdict(lambda: {"reserve": 0.0})
    for row in rows("reserves", "reserve"):
        for line in (row["line"], None):
            found[row["portfolio"], line, None]["reserve"] += row["reserve"]
    if stored_version(database) >= _FORMAT_WITH_PARTS:
        for row in rows("reserves_by_part", "part", "reserve"):
            found[row["portfolio"], row["line"], row["part"]]["reserve"] += row["reserve"]
        for row in rows("net_reserves", "reserve"):
            for line in (row["line"], None):
                sums = found[row["portfolio"], line, None]
                so_far = sums.get("net", 0.0)
                sums["net"] = None if None in (so_far, row["reserve"]) else so_far + row["reserve"]
        for table in ("discounted", "net_discounted"):
            for row in rows(table, "discounted_reserve", level=["line", "portfolio"]):
                found[row["portfolio"], row["line"], None][table] = row["discounted_reserve"]
    for table, column in (("msep", "se"), ("cdr", "cdr_se")):
        for row in rows(table, column, level=["line", "portfolio"]):
            found[row["portfolio"], row["line"], None][column] = row[column]
    by_portfolio: dict[str, Published] = defaultdict(dict)
    for (portfolio, line, part), values in found.items():
        by_portfolio[portfolio][line, part] = Figures(**values)
    return by_portfolio
