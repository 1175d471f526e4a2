"""Applies a portfolio's treaties in their order."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import divide
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.splitting import Split
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.reinsurance import flags
from reserving_lib._portfolio.reinsurance.aggregates import YearlyTerms, YearSum
from reserving_lib._portfolio.reinsurance.as_if import AsIf, Chain, adjustment_flows
from reserving_lib._portfolio.reinsurance.index_clause import index_notes
from reserving_lib._portfolio.reinsurance.layers import covered
from reserving_lib._portfolio.reinsurance.spans import Spans
from reserving_lib._portfolio.reinsurance.steps import Cession, Steps, added
from reserving_lib._portfolio.reinsurance.treaty_years import TreatyYear
from reserving_lib._portfolio.reinsurance.year_errors import YearErrors, combined
from reserving_lib._results.result import Result
from reserving_lib._terms.treaties import Treaty, labels
from reserving_lib._triangles.labels import Period

_CENT = 0.01


@dataclass(frozen=True)
class Applied:
    """How one treaty applied, so that a scenario can pass more through it.

    seen, taken: as `_Retained.amounts`, what was left before it, and what it took before any
        aggregate terms.
    share: what it takes of any amount. None for a layer.
    chains: by span, the treaties up to this one; none where it is not in force.
    """

    name: str
    treaty: Treaty
    seen: np.ndarray
    taken: np.ndarray
    share: np.ndarray | None
    chains: Sequence[Chain]
    years: Sequence[tuple[TreatyYear, np.ndarray]]


@dataclass(frozen=True)
class Net:
    """The result net of reinsurance.

    Its payments are the gross ones, less the recoveries on them as they are collected.
    `ceded` is by treaty.
    `reshared` is by (line, origin): what sharing a year's terms anew adds to the net reserve.
    `fits` are those of the parts' net triangles, under the newest layers.
    """

    result: Result
    ceded: Mapping[str, Cession]
    notes: Sequence[Note]
    years: Sequence[TreatyYear] = ()
    reshared: np.ndarray | float = 0.0
    fits: Mapping[str, Result] = field(default_factory=dict)
    applied: Sequence[Applied] = ()


def net_of_treaties(fitted: Fitted, split: Split) -> Net:
    retained = _Retained(fitted, split)
    ceded = {}
    treaties = fitted.portfolio.reinsurance
    for place, name in enumerate(labels(treaties)):
        ceded[name] = retained.cede(place, name)
        retained.notes += index_notes(name, fitted, treaties[place])
    notes = [*flags.of_order(treaties), *retained.notes]
    result, fits = retained.result(), retained.fits()
    return Net(result, ceded, notes, retained.years, retained.reshared, fits, retained.applied)


class _Retained:
    """What the treaties so far have left, by (span, part, line, origin).

    amounts: with a last axis for what is paid, and then for each future step.
    before: with a last axis for what was paid some steps ago.
    delay: in the shape of `amounts`, what the lags of recoveries move between the steps.
    kept: the product of the shares that are retained.
    weights: for each result, its weight in the retained error.
    """

    def __init__(self, fitted: Fitted, split: Split) -> None:
        self._fitted = fitted
        self._portfolio = fitted.portfolio
        self._spans = Spans(fitted)
        lags = [treaty.lag_months or 0 for treaty in self._portfolio.reinsurance]
        self._steps = Steps(self._spans, lags)
        self._as_if = AsIf(fitted, split)
        self._gross = [part.result for part in fitted.fitted_parts.values()]
        self._chains: list[Chain] = [() for _ in self._spans.starts]
        self.notes: list[Note] = []
        self.years: list[TreatyYear] = []
        self.applied: list[Applied] = []
        self.reshared = np.zeros(self._spans.shape[2:])
        self._shares: dict[Result, np.ndarray] = {}
        self._settings = [part.settings for part in fitted.fitted_parts.values()]
        self._kept = np.ones(self._spans.shape)
        self._weights: dict[Result, np.ndarray] = defaultdict(lambda: np.zeros_like(self._kept))
        paid = self._spans.sums(split.entries, split.entries.paid)
        self._amounts = paid[..., None]
        self._before = self._steps.paid_before(split.entries)
        self._delay = np.zeros_like(self._amounts)
        for part, result in enumerate(self._gross):
            self._weights[result][:, part] = self._reserve_shares((), part)
            self._amounts = added(self._amounts, self._flows(result, self._weights[result]))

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
        return self._steps.split(result, multiple[..., None] * by_span[:, None])

    def cede(self, place: int, name: str) -> Cession:
        """Takes off what this treaty cedes."""
        treaty = self._portfolio.reinsurance[place]
        in_force = self._spans.covered_by(treaty)
        scope = in_force[:, None, None, None] & covered(treaty, self._portfolio).T[..., None]
        scope = np.broadcast_to(scope, self._kept.shape)
        if treaty.is_layer or treaty.kind == "quota_share":
            for span in np.flatnonzero(in_force):
                self._chains[span] += (place,)
        in_cases = share = None
        if treaty.is_layer:
            taken, before, moves, in_cases = self._layer(treaty, name, in_force)
        else:
            share = scope * self._share_of(treaty, name, scope)
            taken = self._amounts * share[..., None]
            before = self._before * share[..., None]
            moves = {result: -weight * share for result, weight in self._weights.items()}
            if treaty.kind != "stop_loss":
                self._kept = self._kept * (1 - share)
        unlimited = taken
        years = []
        if treaty.has_aggregate_terms and in_force.any():
            unlimited = taken.copy()
            years = self._years(treaty, name, scope, taken, moves, in_cases)
            self._apply_years(place, years, taken, moves)
            for year, spans in years if treaty.limits_the_year else ():
                before[spans] *= year.terms.shares_of(before[spans].sum(axis=(0, 1, 2, 3)))
        chains = [chain if place in chain else () for chain in self._chains]
        self.applied.append(Applied(name, treaty, self._amounts, unlimited, share, chains, years))
        for result, move in moves.items():
            self._weights[result] = self._weights[result] + move
        self._amounts = added(self._amounts, -taken)
        self._before = self._before - before
        if lag := treaty.lag_months or 0:
            self._delay = added(self._delay, added(taken, -self._steps.delayed(taken, lag)))
        return self._steps.cession(taken, before, lag)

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
    ) -> tuple[np.ndarray, np.ndarray, dict[Result, np.ndarray], np.ndarray]:
        """What it takes of `amounts` and `before`, how it moves `weights`, and its case reserves.

        It takes its recoveries so far, and the reserve before it less the reserve after it.
        """
        paid, incurred = np.zeros((2, *self._kept.shape))
        moves: dict[Result, np.ndarray] = defaultdict(lambda: np.zeros_like(self._kept))
        before = np.zeros_like(self._before)
        was_reached = False
        chains = [self._chains[span] for span in np.flatnonzero(in_force)]
        for chain in dict.fromkeys(chains):
            spans = np.array([of_span == chain for of_span in self._chains])
            recovered = self._as_if.recovered(chain)
            was_reached |= bool(recovered.paid.any())
            paid[spans] = self._spans.sums(recovered, recovered.paid)[spans]
            before[spans] = self._steps.paid_before(recovered)[spans]
            incurred[spans] = self._spans.sums(recovered, recovered.incurred)[spans]
            for part in range(len(self._gross)):
                for sign, treaties in ((-1, chain[:-1]), (1, chain)):
                    weight = self._reserve_shares(treaties, part) * self._kept[:, part]
                    moves[self._as_if.result(treaties, part)][spans, part] += sign * weight[spans]
        taken = paid[..., None]
        for result, move in moves.items():
            taken = added(taken, self._flows(result, -move))
            # An amount by hand is not ceded, and stays as it is paid gross.
            taken = added(taken, self._steps.split(result, adjustment_flows(result, move)))
        if in_force.any():
            reserve = taken[..., 1:].sum()
            in_cases = (incurred - paid).sum()
            self.notes += flags.of_layer(name, was_reached, float(reserve), float(in_cases))
        return taken, before, moves, incurred - paid

    def _years(
        self,
        treaty: Treaty,
        name: str,
        scope: np.ndarray,
        taken: np.ndarray,
        moves: dict[Result, np.ndarray],
        in_cases: np.ndarray | None,
    ) -> list[tuple[TreatyYear, np.ndarray]]:
        """Each year of the treaty, with its spans."""
        weights = {result: -move for result, move in moves.items()}
        errors = YearErrors(self._fitted, weights, self._steps.joined(taken))
        of_origins = self._reserve_shares((), 0)
        years = []
        for start, spans in self._spans.years_of(treaty).items():
            amounts = taken[spans].sum(axis=(0, 1))
            premium = self._premium(treaty, name, scope, spans, amounts)
            reserves = amounts[..., 1:].sum(axis=(1, 2))
            error = errors.of(spans, of_origins[spans].sum(axis=0))
            subject = YearSum.of(float(amounts[..., 0].sum()), float(reserves.sum()), error)
            cases = None
            if in_cases is not None and self._fitted.incurred is not None:
                cases = float(in_cases[spans].sum())
            has_error = not (errors.unknown & (np.abs(reserves) > _CENT)).any()
            terms = YearlyTerms.of(treaty, premium)
            years.append((TreatyYear(name, treaty, start, terms, subject, cases, has_error), spans))
        return years

    def _apply_years(
        self,
        place: int,
        years: list[tuple[TreatyYear, np.ndarray]],
        taken: np.ndarray,
        moves: dict[Result, np.ndarray],
    ) -> None:
        """Applies each year's terms, and notes what is in doubt."""
        before = taken.sum(axis=(1, 3, 4))
        is_open = np.abs(taken[..., 1:]).sum(axis=(1, 3, 4)) > _CENT
        for year, spans in years:
            self._apply_terms(year, spans, taken, moves)
            is_open[spans] = is_open[spans].any()
        withheld = ((before - taken.sum(axis=(1, 3, 4))) * is_open).sum(axis=0)
        by_line = dict(zip(self._portfolio.lines, withheld.tolist(), strict=True))
        self.notes += flags.of_withheld(self._portfolio.reinsurance, place, by_line)
        self.notes += flags.of_years([year for year, _ in years])

    def _apply_terms(
        self,
        year: TreatyYear,
        spans: np.ndarray,
        taken: np.ndarray,
        moves: dict[Result, np.ndarray],
    ) -> None:
        """Cuts `taken` and `moves` down to what this year cedes.

        At any time, all of the year's amounts so far are ceded in the same share. So an origin's
        ceded ultimate stays as it is while the year pays what was expected.
        """
        self.years.append(year)
        if not year.treaty.limits_the_year:
            return
        amounts = taken[spans]
        taken[spans], shares = under_terms(year, amounts)
        self.reshared += amounts[..., 0].sum(axis=(0, 1)) * max(shares[0] - shares[-1], 0.0)
        ceded_error = year.terms.ceded_error(year.subject)
        for move in moves.values():
            move[spans] *= ceded_error

    def _premium(
        self, treaty: Treaty, name: str, scope: np.ndarray, spans: np.ndarray, amounts: np.ndarray
    ) -> float:
        """The covered lines' premium earned in these spans, less what earlier shares cede.

        amounts: by (line, origin, period), what the treaty sees in them.
        """
        if not treaty.needs_premium:
            return 0.0
        if (earned := self._spans.earned_premiums) is None:
            lack = self._fitted.lacks.get("exposure")
            raise ReservingError(f"reinsurance {name!r} needs premiums: {lack}")
        has_amounts = (np.abs(amounts) > _CENT).any(axis=2)
        is_lacking = np.isnan(earned[spans]).any(axis=0) | ~(np.nansum(earned, axis=0) > 0)
        if len(lacking := np.argwhere(has_amounts & is_lacking)):
            line, origin = lacking[0]
            paid = self._fitted.paid
            place = f"line {paid.lines[line]!r}, origin {paid.origins[origin]}"
            raise ReservingError(f"reinsurance {name!r} needs a premium for {place}")
        return float(np.nansum((earned * scope.any(axis=1) * self._kept[:, 0])[spans]))

    def fits(self) -> dict[str, Result]:
        return {
            name: self._as_if.result(chain, part)
            for part, name in enumerate(self._fitted.fitted_parts)
            if (chain := self._as_if.newest_chain(part))
        }

    def result(self) -> Result:
        amounts = self._steps.joined(added(self._amounts, self._delay))
        return combined(self._fitted, self._weights, amounts)


def under_terms(year: TreatyYear, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the year cedes of its spans' amounts, and its share of their sum by each date."""
    shares = year.terms.ceded_shares(amounts.sum(axis=(0, 1, 2, 3)), year.subject.variation)
    return np.diff(amounts.cumsum(axis=4) * shares, prepend=0.0), shares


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
