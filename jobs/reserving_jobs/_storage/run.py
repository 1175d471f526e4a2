"""A run: its valuation dates, its portfolios and the folder through which its stages speak."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import ClassVar

from reserving_jobs._config import Config, Engine
from reserving_jobs._config.record import fingerprint
from reserving_jobs._storage.files import JsonFile
from reserving_jobs._storage.folder import FORMAT_VERSION, Folder, check_version
from reserving_jobs._storage.judgement import RunJudgement
from reserving_lib import ReservingError
from reserving_lib._internal import month_before

ID_TIME = "%Y%m%dT%H%M%S"


def runs_folder(config: Config) -> Folder:
    return Folder(config.locate(config.runs.folder))


@dataclass(frozen=True)
class _Manifest(JsonFile):
    """Describes a run. `configuration` is a fingerprint, so that no run mixes two of them."""

    NAME: ClassVar[str] = "run.json"

    format_version: int
    run_id: str
    started_at: str
    valuation_dates: Sequence[date]
    portfolios: Sequence[str]
    restatement: str | None
    configuration: str
    engine: Engine = "spark"
    reviewed_dates: Sequence[date] = ()
    judgement: RunJudgement = field(default_factory=RunJudgement)


@dataclass(frozen=True)
class CountedLines:
    """The lines whose claims are counted.

    projected: by the date of their report, for the handling costs.
    followed: as reported, closed and open.
    by_closed_dates, by_case_reserves: the followed lines that may be counted in that way.
    """

    projected: list[str]
    followed: list[str]
    by_closed_dates: list[str]
    by_case_reserves: list[str]


@dataclass(frozen=True)
class Run:
    """A close has one valuation date, and a backfill several.

    reviewed_dates: the earlier month ends from which its portfolios are held.
    """

    id: str
    started_at: datetime
    dates: tuple[date, ...]
    portfolios: tuple[str, ...]
    folder: Folder
    restatement: str | None
    engine: Engine = "spark"
    reviewed_dates: tuple[date, ...] = ()
    judgement: RunJudgement = field(default_factory=RunJudgement)

    @classmethod
    def start(
        cls,
        config: Config,
        dates: Sequence[date],
        portfolios: Sequence[str] | None,
        restatement: str | None,
        folder: Folder | None = None,
        judgement: RunJudgement | None = None,
    ) -> "Run":
        """`folder` is by default a new one among the runs'.

        judgement: the entries that `config` has in it.
        """
        now = datetime.now(UTC)
        name = f"{now:{ID_TIME}}-{secrets.token_hex(4)}"
        selected = config.selected(portfolios)
        valued = {*dates, *map(month_before, dates)}
        holds = [config.portfolios[name].hold_on(day) for name in selected for day in valued]
        run = cls(
            name,
            now,
            tuple(dates),
            selected,
            folder or runs_folder(config) / name,
            restatement,
            # Triangles are sums already, so Spark would have nothing to do.
            config.runs.engine if config.needs_payments(selected) else "warehouse",
            tuple(sorted({hold.from_ for hold in holds if hold})),
            judgement or RunJudgement(),
        )
        _Manifest(
            FORMAT_VERSION,
            run.id,
            now.isoformat(),
            run.dates,
            run.portfolios,
            restatement,
            fingerprint(config),
            run.engine,
            run.reviewed_dates,
            run.judgement,
        ).write(run.folder)
        return run

    @classmethod
    def open(cls, config: Config | None, uri: str) -> "Run":
        """An existing run. It must have started with `config`, unless that is None."""
        folder = Folder(uri)
        # A newer format may have keys that this one does not know.
        check_version(folder.read_json(_Manifest.NAME)["format_version"], uri)
        manifest = _Manifest.read(folder)
        if config is not None and manifest.configuration != fingerprint(config):
            raise ReservingError(
                f"{config.path} or the program has changed since run {manifest.run_id} started: "
                "start a new run"
            )
        return cls(
            manifest.run_id,
            datetime.fromisoformat(manifest.started_at),
            tuple(manifest.valuation_dates),
            tuple(manifest.portfolios),
            folder,
            manifest.restatement,
            manifest.engine,
            tuple(manifest.reviewed_dates),
            manifest.judgement,
        )

    @property
    def valuations(self) -> tuple[date, ...]:
        """The dates that get triangles.

        They are the run's own, the month before each, from which movements start, and the
        reviewed months.
        """
        return tuple(sorted({*self.dates, *map(month_before, self.dates), *self.reviewed_dates}))

    def counted_lines(self, config: Config) -> CountedLines:
        counted = CountedLines([], [], [], [])
        for portfolio in (config.portfolios[name] for name in self.portfolios):
            ways = portfolio.ways_of_counting
            for lines, is_counted in (
                (counted.projected, "projected" in ways),
                (counted.followed, portfolio.follows_claims),
                (counted.by_closed_dates, "payments" in ways),
                (counted.by_case_reserves, "case_reserves" in ways),
            ):
                lines.extend(portfolio.lines if is_counted else ())
        return counted

    def results(self, day: date, portfolios: Sequence[str]) -> Folder:
        """The folder of one task's results on one date.

        A portfolio's name may hold anything, so it is the position that makes the folder unique.
        """
        portfolio = portfolios[0]
        readable = re.sub(r"[^A-Za-z0-9]+", "_", portfolio)[:40]
        return self.folder / f"results/{day}/{self.portfolios.index(portfolio)}-{readable}"
