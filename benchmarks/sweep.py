"""Every method under everyday options and pairs of them, on hard data: python -m benchmarks.sweep

A fit passes if it ends without a traceback, if no line stops the others, and if every absurd figure
has the note `implausible`. The data is all of Schedule P, paid and incurred, and simulated books.
"""

import argparse
import sys
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

import reserving_lib as rl
from benchmarks.markdown import print_rows
from benchmarks.sweep_data import Batch, schedule_p, simulated, sound

OPTIONS: dict[str, dict[str, Any]] = {
    "tail": {"tail": 1.02},
    "curve": {"tail": "exponential"},
    "bondy": {"tail": "bondy"},
    "latest": {"selection": {"latest": 3}},
    "trimmed": {"selection": {"drop_high": 1, "drop_low": 1}},
    "simple": {"selection": {"average": "simple"}},
    "by hand": {"selection": {"factors": {"24": 1.2}}},
    "inflation": {"inflation": {"rate": 0.04}},
    "shift": {"shift": "auto"},
}
_QUICK = {"bootstrap": {"draws": 200}, "bayesian_poisson_gamma": {"draws": 200}}
# No reserve or error can be so many times all that a line has shown.
_ABSURD = 20


def option_sets() -> dict[str, dict[str, Any]]:
    """None, each alone, and each pair that can be given together."""
    alone: dict[str, dict[str, Any]] = {"none": {}} | OPTIONS
    found = dict(alone)
    for (first, one), (second, other) in combinations(OPTIONS.items(), 2):
        if "selection" in one and "selection" in other:
            found[f"{first}, {second}"] = {"selection": one["selection"] | other["selection"]}
        elif not one.keys() & other.keys():
            found[f"{first}, {second}"] = one | other
    for name, options in alone.items():
        found[f"{name}, severity trend"] = options | {"severity_trend": 0.05}
    return found


@dataclass(frozen=True)
class Outcome:
    lines: int = 0
    fitted: int = 0
    flagged: int = 0
    faults: tuple[str, ...] = ()


def _fit(method: str, options: dict[str, Any], batch: Batch) -> rl.Result:
    alone = {"independent": True} if rl.METHODS[method].joins_lines else {}
    return rl.book(
        batch.paid,
        method,
        options=_QUICK.get(method, {}) | alone | options,
        basis=batch.basis,
        exposure=batch.exposure,
        incurred=batch.incurred,
        counts=batch.counts,
    )


def takes(method: str, options: dict[str, Any], basis: str) -> bool:
    """Whether the method honours these options, and does not refuse them by name."""
    try:
        _fit(method, options, replace(sound(), basis=basis))  # type: ignore[arg-type]
    except rl.ReservingError:
        return False
    return True


def judge(method: str, options: dict[str, Any], batch: Batch) -> Outcome:
    count = len(batch.paid.lines)
    try:
        result = _fit(method, options, batch)
        rows = result.by_line().to_pylist()
        result.table("cdr_runoff")
        rl.discount(result, rl.YieldCurve(maturity=[1], rate=[0.03]))
    except rl.ReservingError as error:
        # It is no fault if every line has its own reason.
        stopped = not str(error).startswith(f"{method} cannot fit line")
        return Outcome(count, faults=(f"the batch stopped: {error}",) * stopped)
    except Exception:
        return Outcome(count, faults=(traceback.format_exc(limit=-2),))
    notes = result.table("notes").to_pylist()
    flagged = {note["line"] for note in notes if note["code"] == "implausible"}
    amounts = np.fmax(np.abs(batch.paid.cumulative), np.abs(batch.incurred.cumulative))
    sizes = np.nan_to_num(amounts).max(axis=2).sum(axis=1)
    faults = []
    for row, size in zip(rows, sizes, strict=True):
        figures = [row[name] for name in ("reserve", "se", "cdr_se") if row[name] is not None]
        if row["reserve"] is None and not row["note"]:
            faults.append(f"line {row['line']} has neither a reserve nor a reason")
        elif not all(abs(x) <= _ABSURD * size for x in figures) and row["line"] not in flagged:
            faults.append(f"line {row['line']} has {figures} on amounts of {size}, unflagged")
    fitted = sum(row["reserve"] is not None for row in rows)
    return Outcome(count, fitted, len(flagged), tuple(faults))


def sweep(method: str, batches: Sequence[Batch], every: int) -> Iterator[tuple[str, Outcome]]:
    """With `every` above 1, each set of options sees another one in so many of the cases."""
    for turn, (name, options) in enumerate(option_sets().items()):
        honoured = {basis: takes(method, options, basis) for basis in ("paid", "incurred")}
        for number, batch in enumerate(batches):
            # Schedule P has no numbers of claims.
            if rl.METHODS[method].counts and batch.counts is None:
                continue
            if honoured[batch.basis] and (part := batch.sample(every, turn + number)):
                yield f"{method}, {name}, {batch.name}", judge(method, options, part)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", action="append", choices=rl.METHODS)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="one case in N")
    arguments = parser.parse_args()
    batches, rows = [*schedule_p(), *simulated()], []
    of_triangles = [name for name, method in rl.METHODS.items() if not method.claims]
    for method in arguments.method or of_triangles:
        totals: Counter[str] = Counter()
        for place, found in sweep(method, batches, arguments.every):
            totals.update(Cases=found.lines, Fitted=found.fitted, Implausible=found.flagged)
            totals.update(Faults=len(found.faults))
            for fault in found.faults[:1]:
                print(f"{place}: {fault}", file=sys.stderr)
        rows.append({"Method": f"`{method}`", **totals})
    print_rows(rows)
    return int(any(row["Faults"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
