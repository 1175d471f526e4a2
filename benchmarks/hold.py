"""How steady a held chain ladder is from month to month: python -m benchmarks.hold PAYMENTS

PAYMENTS is a Parquet file of one line's payments with their whole run-off, for accidents from 2010
to 2019. Every figure comes from a dry run of a backfill.
"""

import argparse
import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.markdown import print_rows
from reserving_jobs._commands.dry_run import dry_run
from reserving_jobs._config import load_config
from reserving_jobs._config.periods import month_ends

_DAYS = month_ends(date(2017, 12, 31), date(2019, 12, 31))
_GRAINS, _KEPT = ("year", "quarter"), ("ultimates", "pattern")
# By grain and what is kept: the reserve on each of the days.
Paths = dict[tuple[str, str | None], np.ndarray]


def _closed(folder: Path, days: tuple[date, ...], kept: tuple[str | None, ...]) -> Paths:
    """The reserves on these days, held from the first."""
    text = (
        '[runs]\nengine = "warehouse"\n[warehouse]\nurl = "duckdb:///results.duckdb"\n'
        'payments = { parquet = "payments.parquet" }\n'
    )
    for grain in _GRAINS:
        for keep in (None, *_KEPT):
            text += f'[portfolios.{grain}_{keep}]\nlines = ["{grain}_{keep}"]\ngrain = "{grain}"\n'
            text += f'hold = {{ from = {days[0]}, keep = "{keep}" }}\n' if keep else ""
    (folder / "reserving.toml").write_text(text)
    names = {(grain, keep): f"{grain}_{keep}" for grain in _GRAINS for keep in kept}
    found = dry_run(load_config(folder / "reserving.toml"), days, list(names.values()))
    if found.failures:
        raise SystemExit("\n".join(found.failures))
    rows = found.changes.to_pandas()
    return {key: rows.reserve[rows.line == name].to_numpy() for key, name in names.items()}


def _reviewed_every(months: int, folder: Path, raw: Paths) -> Paths:
    """A month of review has the raw reserve."""
    paths: Paths = {(g, keep): raw[g, None].copy() for g in _GRAINS for keep in _KEPT}
    for first in range(0, len(_DAYS) - 1, months):
        for key, held in _closed(folder, _DAYS[first : first + months], _KEPT).items():
            paths[key][first : first + months] = held
    return paths


def _row(reserves: np.ndarray, truth: np.ndarray, months: int | None) -> dict[str, str]:
    moves = 100 * np.abs(np.diff(reserves - truth)) / truth[1:]
    is_review = np.arange(1, len(truth)) % (months or len(truth)) == 0
    bias = 100 * (reserves / truth - 1)
    return {
        "Mean move": f"{moves[~is_review].mean():.1f}",
        "Largest move": f"{moves[~is_review].max():.1f}",
        "Largest at a review": f"{moves[is_review].max():.1f}" if months else "",
        "Error": f"{bias.min():+.0f} to {bias.max():+.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("payments")
    payments = pd.read_parquet(parser.parse_args().payments)
    is_unpaid = [(payments.accident_date <= d) & (payments.payment_date > d) for d in _DAYS]
    truth = np.array([payments.amount[rows].sum() for rows in is_unpaid])
    lines = [f"{grain}_{keep}" for grain in _GRAINS for keep in (None, *_KEPT)]
    copies = [
        payments.assign(line=n, payment_id=n + payments.payment_id.astype(str)) for n in lines
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pd.concat(copies).to_parquet(folder / "payments.parquet", index=False)
        raw = _closed(folder, _DAYS, (None,))
        held = {months: _reviewed_every(months, folder, raw) for months in (3, 12)}
    rows = []
    for grain in _GRAINS:
        rows.append({"Origins": grain, "Hold": "None"} | _row(raw[grain, None], truth, None))
        for months, paths in held.items():
            for keep in _KEPT:
                label = {"Origins": grain, "Hold": f"`{keep}`, for {months} months"}
                rows.append(label | _row(paths[grain, keep], truth, months))
    print_rows(rows)


if __name__ == "__main__":
    main()
