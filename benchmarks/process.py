"""Runs a command, and measures its time and the peak memory of all its processes."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any

import psutil

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    answer: Any = None
    progress: str = ""
    capped: bool = False

    def __str__(self) -> str:
        took = f"{1000 * self.seconds:.3g} ms" if self.seconds < 1 else f"{self.seconds:.3g} s"
        return f"{'stopped at ' * self.capped}{took}, {self.megabytes:,.0f} MB"


def run(command: Sequence[object], cap_megabytes: float = float("inf")) -> Measured:
    """Memory is sampled 20 times a second. A command that passes the cap is stopped."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start, peak = time.perf_counter(), 0.0
        process = psutil.Popen(list(map(str, command)), stdout=out, stderr=err, cwd=ROOT)
        while process.poll() is None:
            with suppress(psutil.Error):
                # Java forks to run a program, and such a child only mirrors its parent's memory.
                family = [process, *process.children()]
                peak = max(peak, sum(p.memory_info().rss for p in family) / 1e6)
            if peak > cap_megabytes:
                process.kill()
                process.wait()
                return Measured(time.perf_counter() - start, peak, capped=True)
            time.sleep(0.05)
        seconds = time.perf_counter() - start
        out.seek(0), err.seek(0)
        if process.returncode:
            raise subprocess.SubprocessError(f"{command} failed:\n{err.read()}")
        return Measured(seconds, peak, out.read(), err.read())


def work(name: str, *arguments: object, cap_megabytes: float = float("inf")) -> Measured:
    """A function of `benchmarks.work` in a new process, as it times itself."""
    found = run([sys.executable, "-m", "benchmarks.work", name, *arguments], cap_megabytes)
    return found if found.capped else Measured(**json.loads(found.answer.splitlines()[-1]))


def middle(repeats: Sequence[Measured]) -> Measured:
    """The medians of time and of memory, with the rest of the run of median time."""
    ordered = sorted(repeats, key=lambda each: each.seconds)
    return replace(
        ordered[len(ordered) // 2],
        seconds=median(each.seconds for each in repeats),
        megabytes=median(each.megabytes for each in repeats),
    )
