"""The library beside chainladder, and beside the log-normal paper's literal formulas."""

import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import chainladder as cl
import numpy as np

import reserving_lib as rl
from benchmarks.process import Measured, middle, work


def simulated(lines: int, size: int) -> rl.Triangle:
    random, age = np.random.default_rng(0), np.arange(size)
    increments = 1000 * np.exp(-5 * age / size) * random.lognormal(0, 0.25, (lines, size, size))
    return rl.Triangle.from_incremental(
        np.where(age + age[:, None] < size, increments, np.nan),
        lines=(f"line {n:05}" for n in range(lines)),
        origins=range(2026 - size, 2026),
    )


def _with_priors(triangle: rl.Triangle) -> tuple[rl.Triangle, dict[str, Any]]:
    logs = np.diff(np.log(triangle.cumulative), prepend=0.0)
    return triangle, {"mu": np.nanmean(logs, axis=1), "sigma": np.nanstd(logs, axis=1) + 1e-4}


def _row(name: str, ours: Measured, peer: Measured, tolerance: float | None) -> dict[str, object]:
    if tolerance is not None:
        np.testing.assert_allclose(ours.answer, peer.answer, rtol=tolerance, err_msg=name)
    return {
        "Work": name,
        "Ours": ours,
        "Peer": peer,
        "Times as fast": f"{peer.seconds / ours.seconds:,.1f}",
        "Share of memory": f"{ours.megabytes / peer.megabytes:.2f}",
    }


def measure(folder: Path, repeats: int) -> Iterator[dict[str, object]]:
    def in_turns(*sides: tuple[str, object]) -> list[Measured]:
        """So that a busy spell of the machine slows each side alike."""
        calls = []
        for number, (name, data) in enumerate(sides):
            (path := folder / f"{number}.pickle").write_bytes(pickle.dumps(data))
            calls.append((name, path))
        rounds = [[work(*call) for call in calls] for _ in range(repeats)]
        return [middle(side) for side in zip(*rounds, strict=True)]

    ours, peer = in_turns(("load", "reserving_lib"), ("load", "chainladder"))
    yield _row("Import", ours, peer, None)
    for lines, size in ((1, 10), (10_000, 10), (200, 120)):
        triangle = simulated(lines, size)
        ours, peer = in_turns(("mack", triangle), ("peer_mack", triangle.to_chainladder()))
        yield _row(f"Mack, {lines:,} of {size}×{size}", ours, peer, 1e-6)
    genins = cl.load_sample("genins")
    ours, peer = in_turns(
        ("bootstrap", rl.Triangle.from_chainladder(genins)), ("peer_bootstrap", genins)
    )
    # Both are simulations, and they draw the process noise differently.
    yield _row("Bootstrap, 10,000 draws on GenIns", ours, peer, 0.05)
    small, large = _with_priors(simulated(4, 40)), _with_priors(simulated(10, 120))
    ours, larger, literal = in_turns(
        ("lognormal", small), ("lognormal", large), ("literal_lognormal", small)
    )
    yield _row("`lognormal`, 4 of 40×40", ours, literal, 1e-6)
    yield _row("`lognormal`, 10 of 120×120", larger, literal, None)
