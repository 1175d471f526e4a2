"""The dated yield curves: extracted as they stand, and chosen for a date and a currency."""

from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from reserving_jobs._config import Config, CurveSource
from reserving_jobs._run import Run
from reserving_jobs._warehouse.relations import snapshot
from reserving_jobs._warehouse.source import small_table
from reserving_lib import Dialect, ReservingError, YieldCurve
from reserving_lib._files.yield_curve import read_points
from reserving_lib._valuation.curve import Point, curve_on

_TEXTS = pa.schema(dict.fromkeys(("curve_date", "currency", "maturity", "rate"), pa.string()))


def read_curves(config: Config) -> list[Point]:
    source = config.warehouse.yield_curve or ""
    if isinstance(source, CurveSource) and source.file:
        points = read_points(config.resolve(source.file), Dialect())
    else:
        with snapshot(config) as sources:
            rows = small_table(sources.relation(source), _TEXTS, ("curve_date", "maturity", "rate"))
        points = read_points(rows, Dialect(decimal="point"))
    if any(point[0] is None for point in points):
        raise ReservingError("the yield curve needs a column curve_date")
    return points


def extract_yield_curves(config: Config, run: Run) -> None:
    if config.warehouse.yield_curve is not None:
        try:
            run.folder.write_json("yield_curves.json", {"points": read_curves(config)})
        except ReservingError as error:
            run.folder.write_json("yield_curves.json", {"points": [], "problem": str(error)})


@dataclass(frozen=True)
class YieldCurves:
    points: list[Point]
    problem: str | None

    @classmethod
    def read(cls, run: Run) -> "YieldCurves":
        found = run.folder.read_json("yield_curves.json")
        points: list[Point] = [
            (date.fromisoformat(p[0]), p[1], p[2], p[3]) for p in found["points"]
        ]
        return cls(points, found.get("problem"))

    def on(self, day: date, currency: str | None) -> YieldCurve:
        if self.problem:
            raise ReservingError(self.problem)
        return curve_on(self.points, day, currency)
