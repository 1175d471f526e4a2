"""Each part's own claims: their numbers, and the single ones of a part with a threshold."""

from dataclasses import replace

import numpy as np

from reserving_lib._development.counts import Counts
from reserving_lib._ledger.claim_amounts import ClaimAmounts, running_sums, starts_group
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import DAYS
from reserving_lib._ledger.splitting import excess_parts, part_names, threshold_in
from reserving_lib._terms.parts import REST
from reserving_lib._triangles.single_claims import SingleClaims
from reserving_lib._triangles.triangle import Triangle, with_provenance

_TRACE = 1e-4


def part_counts(data: Data) -> dict[str, Counts]:
    """Of the parts whose claims the ledger has. docs/parts.md, "Numbers of claims"."""
    whole = data.counts
    if whole is None or data.split is None or (claims := data.split.claims) is None:
        return {}
    portfolio = data.portfolio
    on_top = [position for position, _ in excess_parts(portfolio)]
    picked = [p for p in range(1, 1 + len(portfolio.parts)) if p not in on_top]
    is_counted = _is_counted(claims, data)
    paid, incurred = claims.cumulative()
    is_open = np.abs(incurred - paid) > _TRACE

    def cells(state: np.ndarray) -> np.ndarray:
        """How many claims are in this state, by (line, origin, age)."""
        change = claims.changes(1.0 * state[None, :, None])[0, :, 0]
        lines = len(portfolio.lines)
        return data.grid.cumulative(
            lines, claims.line, _origin_months(claims), claims.month, change
        )

    def counts(reported: np.ndarray, still_open: np.ndarray) -> Counts:
        of_all = whole.reported.cumulative
        reported = reported.clip(0) + 0 * of_all
        if whole.closed is None:
            return Counts(replace(whole.reported, cumulative=reported))
        closed = (reported - still_open).clip(0, reported)
        if data.counted_from != "case_reserves":
            # Closings are summed by line, so each part takes the line's share of closed claims.
            closed = reported * whole.closed.cumulative / np.where(of_all > 0, of_all, 1.0)
        return Counts(*(replace(whole.reported, cumulative=n) for n in (reported, closed)))

    names = part_names(portfolio)
    has_all = not picked or portfolio.counts_picked_claims
    found = {}
    if has_all:
        # A claim leaves `rest` only if other parts have picked all its amounts.
        is_picked = is_counted[:, picked].any(axis=1)
        left = cells(is_picked & ~is_counted[:, 0])
        open_elsewhere = cells(
            is_open[:, picked].any(axis=1) & ~is_open[:, [0, *on_top]].any(axis=1)
        )
        all_open = whole.reported.cumulative - (whole.closed or whole.reported).cumulative
        found[REST] = counts(whole.reported.cumulative - left, all_open - open_elsewhere)
    for position in sorted(on_top + picked * has_all):
        found[names[position]] = counts(cells(is_counted[:, position]), cells(is_open[:, position]))
    return found


def _is_counted(claims: ClaimAmounts, data: Data) -> np.ndarray:
    """By (row, part): whether the claim has had an amount in the part."""
    sides = claims.amounts if data.counted_from == "case_reserves" else claims.amounts[:1]
    return running_sums((np.abs(sides) > _TRACE).any(axis=0), claims.claim) > 0


def _origin_months(claims: ClaimAmounts) -> np.ndarray:
    """A claim stays in the origin of its first row."""
    is_first = starts_group(claims.claim)
    return (claims.start[is_first] // DAYS)[np.cumsum(is_first) - 1]


def with_single_claims(
    data: Data, name: str, triangles: tuple[Triangle, Triangle | None]
) -> tuple[Triangle, Triangle | None]:
    """The triangles of a part with a threshold, each with the claims that it is the sum of."""
    assert data.split is not None and data.split.claims is not None
    portfolio = data.portfolio
    claims = data.split.claims
    grid = data.grid
    position = part_names(portfolio).index(name)
    part = portfolio.parts[name]
    origin = grid.origin_of(_origin_months(claims))
    is_kept = _is_counted(claims, data)[:, position] & (origin >= 0)
    years = np.array(grid.starts) // 12
    thresholds = threshold_in(part, years)
    found: list[dict[str, SingleClaims]] = [{}, {}]
    for line, line_name in enumerate(portfolio.lines):
        rows = np.flatnonzero(is_kept & (claims.line == line))
        is_first = starts_group(claims.claim[rows])
        number = np.cumsum(is_first) - 1
        counted_in = claims.month[rows][is_first]
        months = np.arange(grid.now + 1 - counted_in.min(initial=grid.now))
        higher = (
            threshold_in(other, years)[-1] / thresholds[-1] - 1
            for _, other in excess_parts(portfolio)
            if (other.excess_over or 0) > (part.excess_over or 0)
            and line_name in (other.lines or portfolio.lines)
        )
        width = min(higher, default=np.inf)
        happened = _origin_months(claims)[rows][is_first]
        history = grid.now + 1 - happened.min(initial=grid.now)
        # Only the older accident months have shown the longer lags.
        lags = np.bincount((counted_in - happened).clip(0), minlength=history) / np.arange(
            history, 0, -1
        )
        cumulative = claims.cumulative()[:, rows, position]
        changes = cumulative - np.where(is_first, 0.0, np.roll(cumulative, 1, axis=1))
        for side, of_side in zip(changes, found, strict=True):
            paths = np.zeros((len(counted_in), len(months)))
            np.add.at(paths, (number, claims.month[rows] - counted_in[number]), side)
            paths = np.where(counted_in[:, None] + months <= grid.now, paths.cumsum(axis=1), np.nan)
            of_side[line_name] = SingleClaims(
                paths, origin[rows][is_first], thresholds, width, lags
            )
    paid, incurred = triangles
    paid = with_provenance(paid, claims=found[0])
    return paid, incurred and with_provenance(incurred, claims=found[1])
