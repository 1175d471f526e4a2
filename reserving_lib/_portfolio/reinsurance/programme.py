"""Applies a portfolio's treaties in their order."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import divide
from reserving_lib._booking.weighting import weighted_sum
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.splitting import Split
from reserving_lib._portfolio.fitting import Fitted, summed
from reserving_lib._portfolio.reinsurance import flags
from reserving_lib._portfolio.reinsurance.aggregates import YearlyTerms
from reserving_lib._portfolio.reinsurance.as_if import AsIf, Chain
from reserving_lib._portfolio.reinsurance.layers import covered
from reserving_lib._portfolio.reinsurance.spans import Spans
from reserving_lib._results.result import Result
from reserving_lib._terms.treaties import Treaty, labels
from reserving_lib._triangles.labels import Period


@dataclass(frozen=True)
class Net:
    """The result net of reinsurance.

    `ceded` has an array of (2, lines, origins) for each treaty: what it has recovered so far, and
    its part of the reserve.
    """

    result: Result
    ceded: Mapping[str, np.ndarray]
    notes: Sequence[Note]


def net_of_treaties(fitted: Fitted, split: Split) -> Net:
    retained = _Retained(fitted, split)
    ceded = {}
    treaties = fitted.portfolio.reinsurance
    for place, name in enumerate(labels(treaties)):
        taken = retained.cede(place, name).sum(axis=(0, 1))
        ceded[name] = np.stack([taken[..., 0], taken[..., 1:].sum(axis=2)])
    return Net(retained.result(), ceded, [*flags.of_order(treaties), *retained.notes])


class _Retained:
    """What the treaties so far have left, by (span, part, line, origin).

    amounts: with a last axis for what is paid, and then for each future period.
    kept: the product of the shares that are retained.
    weights: for each result, its weight in the retained error.
    """

    def __init__(self, fitted: Fitted, split: Split) -> None:
        self._fitted = fitted
        self._portfolio = fitted.portfolio
        self._spans = Spans(fitted)
        self._as_if = AsIf(fitted, split)
        self._gross = [part.result for part in fitted.fitted_parts.values()]
        self._chains: list[Chain] = [() for _ in self._spans.starts]
        self.notes: list[Note] = []
        self._shares: dict[Result, np.ndarray] = {}
        self._settings = [part.settings for part in fitted.fitted_parts.values()]
        self._kept = np.ones(self._spans.shape)
        self._weights: dict[Result, np.ndarray] = defaultdict(lambda: np.zeros_like(self._kept))
        paid = self._spans.sums(split.entries, split.entries.paid)
        self._amounts = paid[..., None]
        for part, result in enumerate(self._gross):
            self._weights[result][:, part] = self._reserve_shares((), part)
            self._amounts = _added(self._amounts, self._flows(result, self._weights[result]))

    def _reserve_shares(self, chain: Chain, part: int) -> np.ndarray:
        """By (span, line, origin): each span's share of the part's reserve after these treaties."""
        result = self._as_if.result(chain, part)
        if result not in self._shares:
            entries = self._as_if.entries(chain).of_part(part)
            self._shares[result] = self._spans.reserve_shares(result, self._settings[part], entries)
        return self._shares[result]

    def _flows(self, result: Result, weights: np.ndarray) -> np.ndarray:
        """The weighted future payments, in the shape of `amounts` and with nothing paid so far."""
        shares = self._shares[result]
        by_span = np.pad(self._spans.flows(result, shares), ((0, 0), (0, 0), (0, 0), (1, 0)))
        multiple = divide(weights, shares[:, None])
        return multiple[..., None] * by_span[:, None]

    def cede(self, place: int, name: str) -> np.ndarray:
        """Takes off what this treaty cedes, and gives that in the shape of `amounts`."""
        treaty = self._portfolio.reinsurance[place]
        in_force = self._spans.covered_by(treaty)
        scope = in_force[:, None, None, None] & covered(treaty, self._portfolio).T[..., None]
        scope = np.broadcast_to(scope, self._kept.shape)
        if treaty.is_layer or treaty.kind == "quota_share":
            for span in np.flatnonzero(in_force):
                self._chains[span] += (place,)
        if treaty.is_layer:
            taken, moves = self._layer(treaty, name, in_force)
        else:
            share = scope * self._share_of(treaty, name, scope)
            taken = self._amounts * share[..., None]
            moves = {result: -weight * share for result, weight in self._weights.items()}
            if treaty.kind != "stop_loss":
                self._kept = self._kept * (1 - share)
        if treaty.has_aggregate_terms:
            self._apply_yearly_terms(treaty, name, scope, taken, moves)
        for result, move in moves.items():
            self._weights[result] = self._weights[result] + move
        self._amounts = _added(self._amounts, -taken)
        return taken

    def _share_of(self, treaty: Treaty, name: str, scope: np.ndarray) -> np.ndarray | float:
        if treaty.kind != "net_ratio":
            # A stop loss takes its share with its other terms.
            return treaty.ceded_share if treaty.kind == "quota_share" else 1.0
        ratios = _net_ratios(treaty, self._fitted)
        paid = self._fitted.paid
        needed = (scope & self._amounts.any(axis=4)).any(axis=(0, 1))
        lacking = np.argwhere(needed & np.isnan(ratios))
        if len(lacking):
            line, origin = lacking[0]
            place = f"line {paid.lines[line]!r}, origin {paid.origins[origin]}"
            raise ReservingError(f"reinsurance {name!r} has no ratio for {place}")
        return 1 - np.nan_to_num(ratios, nan=1.0)

    def _layer(
        self, treaty: Treaty, name: str, in_force: np.ndarray
    ) -> tuple[np.ndarray, dict[Result, np.ndarray]]:
        """What a layer takes, and how it changes each result's weight in the retained error.

        It takes its recoveries so far, and the reserve before it less the reserve after it.
        """
        paid, incurred = np.zeros((2, *self._kept.shape))
        moves: dict[Result, np.ndarray] = defaultdict(lambda: np.zeros_like(self._kept))
        was_reached = False
        chains = [self._chains[span] for span in np.flatnonzero(in_force)]
        for chain in dict.fromkeys(chains):
            spans = np.array([of_span == chain for of_span in self._chains])
            recovered = self._as_if.recovered(chain)
            was_reached |= bool(recovered.paid.any())
            paid[spans] = self._spans.sums(recovered, recovered.paid)[spans]
            incurred[spans] = self._spans.sums(recovered, recovered.incurred)[spans]
            for part in range(len(self._gross)):
                for sign, treaties in ((-1, chain[:-1]), (1, chain)):
                    weight = self._reserve_shares(treaties, part) * self._kept[:, part]
                    moves[self._as_if.result(treaties, part)][spans, part] += sign * weight[spans]
        taken = paid[..., None]
        for result, move in moves.items():
            taken = _added(taken, self._flows(result, -move))
        if in_force.any():
            reserve = taken[..., 1:].sum()
            in_cases = (incurred - paid).sum()
            self.notes += flags.of_layer(name, was_reached, float(reserve), float(in_cases))
        return taken, moves

    def _apply_yearly_terms(
        self,
        treaty: Treaty,
        name: str,
        scope: np.ndarray,
        taken: np.ndarray,
        moves: dict[Result, np.ndarray],
    ) -> None:
        """Cuts `taken` and `moves` down to what each treaty year cedes."""
        errors = {result: _errors(result) for result in moves}
        for year, spans in self._spans.years_of(treaty).items():
            terms = YearlyTerms.of(treaty, self._premium(treaty, name, scope, spans))
            amounts = taken[spans].sum(axis=(0, 1, 2, 3))
            # The year's error is the plain sum of its origins' errors, as if they moved together.
            moved = (float((move[spans] * errors[result]).sum()) for result, move in moves.items())
            error = abs(sum(moved))
            taken[spans] *= terms.ceded_shares(amounts)
            for move in moves.values():
                move[spans] *= terms.slope(float(amounts.sum()), error)
            self.notes += flags.of_year(name, year, terms, float(amounts.sum()), error)

    def _premium(self, treaty: Treaty, name: str, scope: np.ndarray, spans: np.ndarray) -> float:
        """The covered lines' premium so far in these spans, less what earlier shares cede."""
        if not treaty.needs_premium:
            return 0.0
        exposure = self._fitted.exposure
        paid = self._fitted.paid
        if exposure is None or exposure.volume is None:
            lack = self._fitted.lacks.get("exposure")
            raise ReservingError(f"reinsurance {name!r} needs premiums: {lack}")
        shares = self._spans.time_shares[:, None] * scope.any(axis=1) * self._kept[:, 0]
        has_amounts = ~np.isnan(paid.cumulative).all(axis=2)
        shares = shares[spans].sum(axis=0) * has_amounts
        lacking = np.argwhere((shares > 0) & ~(exposure.volume > 0))
        if len(lacking):
            line, origin = lacking[0]
            place = f"line {paid.lines[line]!r}, origin {paid.origins[origin]}"
            raise ReservingError(f"reinsurance {name!r} needs a premium for {place}")
        return float(np.nansum(shares * exposure.volume))

    def result(self) -> Result:
        results = {}
        for part, name in enumerate(self._fitted.fitted_parts):
            terms = []
            for result, by_span in self._weights.items():
                weight = by_span[:, part].sum(axis=0)
                if weight.any():
                    terms.append((result, weight))
            # The result that weighs most gives the correlations between the origins.
            terms.sort(key=lambda term: -term[1].sum())
            flows = self._amounts[:, part, ..., 1:].sum(axis=0)
            results[name] = weighted_sum(
                terms or [(self._gross[part], 0.0)], payments_by_period=flows
            )
        return summed(self._fitted, results)


def _added(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum of two arrays, of which the one with fewer periods is continued with zeros."""
    shorter, longer = sorted((one, other), key=lambda amounts: amounts.shape[-1])
    total = longer.copy()
    total[..., : shorter.shape[-1]] += shorter
    return total


def _errors(result: Result) -> np.ndarray:
    """The standard error of each (line, origin); 0 where there is none."""
    lines, origins, _ = result.payments.shape
    if (blocks := result.covariance()) is None:
        return np.zeros((lines, origins))
    variances = np.einsum("glili->gli", blocks).reshape(lines, origins)
    return np.nan_to_num(variances).clip(0) ** 0.5


def _net_ratios(treaty: Treaty, fitted: Fitted) -> np.ndarray:
    """Net over gross by (line, origin); NaN where none is given.

    A year's ratio holds for each of its quarters, unless the quarter has its own.
    """
    given = treaty.ratios or {}
    paid = fitted.paid
    is_by_line = given.keys() <= set(paid.lines)
    ratios = np.full(paid.cumulative.shape[:2], np.nan)
    for position, line in enumerate(paid.lines):
        entry = given.get(line, {}) if is_by_line else given
        if not isinstance(entry, Mapping):
            ratios[position] = entry
            continue
        periods = Period.from_labels(list(entry), fitted.portfolio.year_end_month)
        dated = []
        for (key, ratio), period in zip(entry.items(), periods, strict=True):
            if period is None or isinstance(ratio, Mapping):
                raise ReservingError(f"net_ratio: {key!r} is neither a line nor an origin")
            dated.append((period, ratio))
        starts = np.array(fitted.starts)
        length = fitted.grid.origin_months
        for period, ratio in sorted(dated, key=lambda pair: -pair[0].months):
            inside = (starts >= period.start) & (starts + length <= period.start + period.months)
            ratios[position, inside] = ratio
    return ratios
