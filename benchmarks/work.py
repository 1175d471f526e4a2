"""The timed work, one piece to a process. Each imports only its own side's packages.

A function loads its input, and returns the work to time. That gives figures to compare.
"""

import importlib
import json
import pickle
import resource
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

Work = Callable[[], Any]
_MOST_REPEATS, _ENOUGH_SECONDS = 200, 2.0
_DRAWS = 10_000
_ONCE = ("load", "peer_triangles")


def _read(path: str) -> Any:
    return pickle.loads(Path(path).read_bytes())


def load(path: str) -> Work:
    package = _read(path)
    return lambda: bool(importlib.import_module(package))


def mack(path: str) -> Work:
    import reserving_lib as rl

    triangle = _read(path)
    return lambda: rl.chain_ladder(triangle).by_line()["se"].to_numpy()


def peer_mack(path: str) -> Work:
    import chainladder as cl

    triangle = _read(path)

    def fit() -> Any:
        developed = cl.Development(sigma_interpolation="mack").fit_transform(triangle)
        return cl.MackChainladder().fit(developed).total_mack_std_err_.to_numpy().ravel()

    return fit


def bootstrap(path: str) -> Work:
    import reserving_lib as rl

    triangle = _read(path)
    return lambda: rl.bootstrap(triangle, draws=_DRAWS).total()["se"].to_numpy()


def peer_bootstrap(path: str) -> Work:
    import chainladder as cl

    triangle = _read(path)

    def fit() -> Any:
        draws = cl.BootstrapODPSample(n_sims=_DRAWS, random_state=0).fit_transform(triangle)
        return [cl.Chainladder().fit(draws).ibnr_.sum("origin").values.std()]

    return fit


def lognormal(path: str) -> Work:
    import reserving_lib as rl

    triangle, options = _read(path)

    def fit() -> Any:
        total = rl.lognormal(triangle, rho=0.2, **options).total().to_pylist()[0]
        return [total[name] for name in ("reserve", "se", "cdr_se")]

    return fit


def literal_lognormal(path: str) -> Work:
    import numpy as np

    from tests.support.literal import literal_covariance, literal_lognormal

    triangle, options = _read(path)
    amounts, mu = triangle.cumulative, options["mu"]

    def fit() -> Any:
        covariance = literal_covariance(options["sigma"], amounts.shape[1], 0.2, 0.2, 0.2)
        ultimate, msep, cdr = literal_lognormal(amounts, mu, covariance, np.eye(mu.size))
        return [
            ultimate.sum() - np.nansum(triangle.incremental),
            msep.sum() ** 0.5,
            cdr.sum() ** 0.5,
        ]

    return fit


def peer_triangles(path: str) -> Work:
    import chainladder as cl
    import pandas as pd

    def build() -> Any:
        triangle = cl.Triangle(  # type: ignore[abstract]
            pd.read_parquet(path),
            origin="accident_date",
            development="payment_date",
            index="line",
            columns="amount",
            cumulative=False,
        )
        return triangle.grain("OYDY").incr_to_cum()

    return build


def _peak_megabytes() -> float:
    """Linux's own count for this program; ru_maxrss would start from the parent's."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(name: str, *arguments: str) -> None:
    warnings.simplefilter("ignore")
    work, times = globals()[name](*arguments), list[float]()
    while len(times) < (1 if name in _ONCE else _MOST_REPEATS) and (
        sum(times) < _ENOUGH_SECONDS or (len(times) < 3 and times[0] < 10)
    ):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    found = {"seconds": median(times), "megabytes": _peak_megabytes()}
    if name == "peer_triangles":
        paid = answer.latest_diagonal.sum("origin").values.ravel()
        answer = paid[answer.index["line"].argsort()]
    print(json.dumps(found | {"answer": answer}, default=lambda array: array.tolist()))


if __name__ == "__main__":
    main(*sys.argv[1:])
