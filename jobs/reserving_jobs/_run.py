"""A run: its valuation dates, its portfolios and the folder through which its stages speak."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime

from reserving_jobs._config import Config
from reserving_jobs._periods import month_before
from reserving_jobs._storage import FORMAT_VERSION, Folder, check_version
from reserving_lib import ReservingError

ID_TIME = "%Y%m%dT%H%M%S"


def runs_folder(config: Config) -> Folder:
    return Folder(config.locate(config.runs.folder))


@dataclass(frozen=True)
class Run:
    """A close has one valuation date, and a backfill several."""

    id: str
    started_at: datetime
    dates: tuple[date, ...]
    portfolios: tuple[str, ...]
    folder: Folder
    restatement: str | None

    @classmethod
    def start(
        cls,
        config: Config,
        dates: Sequence[date],
        portfolios: Sequence[str] | None,
        restatement: str | None,
    ) -> "Run":
        now = datetime.now(UTC)
        name = f"{now:{ID_TIME}}-{secrets.token_hex(4)}"
        run = cls(
            name,
            now,
            tuple(dates),
            config.selected(portfolios),
            runs_folder(config) / name,
            restatement,
        )
        manifest = {
            "format_version": FORMAT_VERSION,
            "run_id": run.id,
            "started_at": now.isoformat(),
            "valuation_dates": run.dates,
            "portfolios": run.portfolios,
            "restatement": restatement,
            "configuration": config.fingerprint(),
        }
        run.folder.write_json("run.json", manifest)
        return run

    @classmethod
    def open(cls, config: Config, uri: str) -> "Run":
        folder = Folder(uri)
        manifest = folder.read_json("run.json")
        check_version(manifest["format_version"], uri)
        if manifest["configuration"] != config.fingerprint():
            raise ReservingError(
                f"{config.path} has changed since run {manifest['run_id']} started: start a new run"
            )
        return cls(
            manifest["run_id"],
            datetime.fromisoformat(manifest["started_at"]),
            tuple(map(date.fromisoformat, manifest["valuation_dates"])),
            tuple(manifest["portfolios"]),
            folder,
            manifest["restatement"],
        )

    @property
    def valuations(self) -> tuple[date, ...]:
        """The dates that get triangles: also the month before, from which movements start."""
        return tuple(sorted({*self.dates, *map(month_before, self.dates)}))

    def results(self, day: date, portfolios: Sequence[str]) -> Folder:
        """One task's. A name may hold anything, so its position makes the folder safe."""
        portfolio = portfolios[0]
        readable = re.sub(r"[^A-Za-z0-9]+", "_", portfolio)[:40]
        return self.folder / f"results/{day}/{self.portfolios.index(portfolio)}-{readable}"
