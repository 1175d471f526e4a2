"""A run: its valuation dates, its portfolios and the folder through which its stages speak."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime

from reserving_jobs._config import Config
from reserving_jobs._storage import FORMAT_VERSION, Folder, check_version
from reserving_lib import ReservingError


def runs_folder(config: Config) -> Folder:
    location = config.runs.folder
    return Folder(location if "://" in location else str(config.resolve(location)))


@dataclass(frozen=True)
class Run:
    """A close has one valuation date, and a backfill several."""

    id: str
    started_at: datetime
    dates: tuple[date, ...]
    portfolios: tuple[str, ...]
    folder: Folder

    @classmethod
    def start(
        cls, config: Config, dates: Sequence[date], portfolios: Sequence[str] | None
    ) -> "Run":
        now = datetime.now(UTC)
        name = f"{now:%Y%m%dT%H%M%S}-{secrets.token_hex(4)}"
        run = cls(name, now, tuple(dates), config.selected(portfolios), runs_folder(config) / name)
        manifest = {
            "format_version": FORMAT_VERSION,
            "run_id": run.id,
            "started_at": now.isoformat(),
            "valuation_dates": run.dates,
            "portfolios": run.portfolios,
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
        )

    def results(self, day: date, portfolio: str) -> Folder:
        """A name may hold anything, so its position makes the folder safe and distinct."""
        readable = re.sub(r"[^A-Za-z0-9]+", "_", portfolio)[:40]
        return self.folder / f"results/{day}/{self.portfolios.index(portfolio)}-{readable}"
