"""Scores `claim_runoff`, `blend` and the chain ladder on simulated claims, at ultimate.

    python -m benchmarks.claim_runoff [--report] [SCENARIO ...]

Constants are chosen on the tuning seeds. The manual's figures come from the seeds of `--report`.
"""

import argparse
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np

import reserving_lib as rl
from benchmarks.markdown import print_rows
from benchmarks.single_claims import SCENARIOS, Claims, simulate

TUNING_SEEDS = range(12)
REPORTING_SEEDS = range(1000, 1040)
_CACHE = Path(__file__).parents[1] / ".benchmarks_cache"


@dataclass(frozen=True)
class Score:
    """One book's result. The errors are those of the total, as shares of its true reserve."""

    chain_ladder: float
    blend: float
    claim_runoff: float
    by_claim: float  # the root mean square error by open claim, over that of the case reserves
    is_inside: bool  # the 90 % interval


def books(name: str, seeds: range) -> Iterator[Claims]:
    """No two scenarios share their random numbers, so that every book is a new trial."""
    for seed in seeds:
        yield simulate(SCENARIOS[name], [seed, *name.encode()])


def triangles(claims: Claims) -> tuple[np.ndarray, np.ndarray]:
    """The paid and the incurred amounts, by years that end in the month of the valuation."""
    month = np.datetime64(claims.as_of, "M")
    back = (month - claims.accident.astype("datetime64[M]")).astype(int) // 12
    years = back.max() + 1
    has_happened = back >= 0
    origin = (years - 1 - back)[has_happened]
    paid, case = np.full((2, years, years), np.nan)
    for year in range(years):
        day: date = ((month + 1 - 12 * (years - 1 - year)).astype("datetime64[D]") - 1).item()
        rows = np.arange(year + 1)
        for cells, amounts in ((paid, claims.paid(day)), (case, claims.case(day))):
            cells[rows, year - rows] = np.bincount(origin, amounts[has_happened], years)[rows]
    return paid, paid + case


@cache
def _version_of_baselines() -> bytes:
    """Changes with any code that the triangle methods may use."""
    sources = sorted(Path(rl.__file__).parent.rglob("*.py"))
    used = (path.read_bytes() for path in sources if "runoff" not in path.parts[-2:])
    return hashlib.sha256(b"".join(used)).digest()


def baselines(claims: Claims) -> list[float]:
    """The reserves of the chain ladder and of `blend`."""
    paid, incurred = triangles(claims)
    key = hashlib.sha256(_version_of_baselines() + paid.tobytes() + incurred.tobytes())
    kept = _CACHE / f"{key.hexdigest()}.json"
    if not kept.exists():
        given = [rl.Triangle.from_cumulative(amounts) for amounts in (paid, incurred)]
        results = rl.chain_ladder(given[0]), rl.blend(given[0], given[1])
        _CACHE.mkdir(exist_ok=True)
        kept.write_text(json.dumps([each.total()["reserve"][0].as_py() for each in results]))
    return list(json.loads(kept.read_text()))


def by_claim(claims: Claims, reserves: np.ndarray) -> float:
    case, truth = claims.case(claims.as_of), claims.outstanding()
    is_open = case > 0
    if not is_open.any():
        return np.nan
    return float(
        np.linalg.norm((reserves - truth)[is_open]) / np.linalg.norm((case - truth)[is_open])
    )


def score(claims: Claims, features: tuple[str, ...] = ()) -> Score:
    known = rl.Claims(*claims.tables(), valuation_date=claims.as_of)
    result = rl.claim_runoff(known.triangle(), claims=known, features=features)
    truth = claims.outstanding().sum()
    quantiles = result.quantiles([0.05, 0.95]).to_pylist()
    low, high = [row["quantile"] for row in quantiles if row["view"] == "ultimate"][-2:]
    rows = result.table("claim_reserves")
    reserves = np.zeros(len(claims.accident))
    reserves[rows["claim_id"].cast("int64").to_numpy()] = rows["reserve"].to_numpy()
    totals = (*baselines(claims), result.total()["reserve"][0].as_py())
    chain_ladder, blend, ours = (total / truth - 1 for total in totals)
    return Score(chain_ladder, blend, ours, by_claim(claims, reserves), low <= truth <= high)


def summary(name: str, scores: list[Score]) -> dict[str, object]:
    errors = np.array([(each.chain_ladder, each.blend, each.claim_runoff) for each in scores])
    chain_ladder, blend, ours = 100 * np.abs(errors).mean(axis=0)
    return {
        "Scenario": name,
        "Chain ladder, %": f"{chain_ladder:.1f}",
        "`blend`, %": f"{blend:.1f}",
        "`claim_runoff`, %": f"{ours:.1f}",
        "Its bias, %": f"{100 * errors[:, 2].mean():+.1f}",
        "Over chain ladder": f"{ours / chain_ladder:.2f}",
        "Over `blend`": f"{ours / blend:.2f}",
        "By claim": f"{np.mean([each.by_claim for each in scores]):.2f}",
        "Inside, %": f"{100 * np.mean([each.is_inside for each in scores]):.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=", ".join(SCENARIOS))
    parser.add_argument("--report", action="store_true", help="use the reporting seeds")
    parser.add_argument("--injury", action="store_true", help="give injury as a feature")
    given = parser.parse_args()
    for name in set(given.scenarios) - set(SCENARIOS):
        parser.error(f"there is no scenario {name!r}")
    seeds = REPORTING_SEEDS if given.report else TUNING_SEEDS
    features = ("injury",) if given.injury else ()
    scores = {
        name: [score(claims, features) for claims in books(name, seeds)]
        for name in given.scenarios or SCENARIOS
    }
    scores["all"] = [each for found in scores.values() for each in found]
    print_rows(summary(name, found) for name, found in scores.items())


if __name__ == "__main__":
    main()
