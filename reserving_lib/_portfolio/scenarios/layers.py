"""What each treaty takes of excess inflation.

Every cash flow first grows in proportion. But a retention does not grow, so a layer takes more
than its proportion, or less once a claim has passed its limit. Single claims show how much.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reserving_lib._base.types import HALF_A_CENT, divide
from reserving_lib._ledger.claim_amounts import ClaimAmounts
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.splitting import with_excess_parts_anew
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.reinsurance.as_if import AsIf, Chain
from reserving_lib._portfolio.reinsurance.programme import Applied, Net, under_terms
from reserving_lib._portfolio.reinsurance.spans import Spans
from reserving_lib._portfolio.reinsurance.steps import Steps
from reserving_lib._portfolio.scenarios.replay import Replay, Replayer
from reserving_lib._results.carried import widened

Rise = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Passed:
    """ceded: by treaty, what more it pays, by (line, origin, period of collection).

    unseen: the layers that have a reserve, but no claim that shows what more they would take.
    """

    ceded: dict[str, np.ndarray]
    unseen: list[str]


class Treaties:
    """A portfolio's booked treaties, through which any inflation can be passed.

    history: gives the data with all single claims that inflation could take into a layer.
    Arrays are as those of `Applied`, and all have one length.
    """

    def __init__(self, fitted: Fitted, net: Net, history: Callable[[], Data]) -> None:
        self._fitted = fitted
        self._applied = net.applied
        self._history = history
        lags = [each.treaty.lag_months or 0 for each in net.applied]
        self._steps = Steps(Spans(fitted), lags)
        self._length = max(a.shape[-1] for each in net.applied for a in (each.seen, each.taken))
        self._gross = widened(net.applied[0].seen, self._length)
        self._everywhere = np.ones(len(self._gross), dtype=bool)
        self._period = self._steps.periods(self._length - 1)
        self._periods = int(self._period.max(initial=-1)) + 1

    @cached_property
    def _replays(self) -> list[tuple[Replay, AsIf]]:
        if self._fitted.portfolio.lowest_threshold is None or not self._periods:
            return []
        by_step = np.pad(self._shares_of_period(self._everywhere), [(0, 0)] * 4 + [(1, 0)])
        replayer = Replayer(self._fitted, self._steps.joined(by_step)[..., 1:])
        found = replayer.replays(self._history())
        return [(each, self._as_if(each.claims)) for each in found if len(each.claims.line)]

    def _as_if(self, claims: ClaimAmounts, index_rise: np.ndarray | float = 1.0) -> AsIf:
        assert self._fitted.split is not None
        return AsIf(self._fitted, replace(self._fitted.split, claims=claims), index_rise)

    def passed(self, rise_in: Rise) -> Passed:
        """rise_in: gives the share by which the payments of each future period rise."""
        rise = np.append(0.0, rise_in(self._period))
        beyond = self._beyond_proportion(rise_in)
        left = self._gross * rise
        alike = self._under_the_same_treaties()
        for spans in alike:
            left[spans] += beyond((), spans)
        ceded = {}
        unseen = []
        for applied in self._applied:
            taken = widened(applied.taken, self._length)
            if applied.share is not None:
                more = left * applied.share[..., None]
            else:
                more = taken * rise
                for spans in alike:
                    if not (chain := applied.chains[int(spans.argmax())]):
                        continue
                    more[spans] += beyond(chain, spans)
                    if np.abs(taken[spans, ..., 1:]).sum() > HALF_A_CENT and self._is_unseen(chain):
                        unseen.append(applied.name)
                more = _within(more, left, taken * rise)
            more = _after_yearly_terms(applied, taken, more)
            left = left - more
            collected = self._steps.delayed(more.sum(axis=(0, 1)), applied.treaty.lag_months or 0)
            ceded[applied.name] = self._steps.joined(collected)[..., 1:]
        return Passed(ceded, list(dict.fromkeys(unseen)))

    def _under_the_same_treaties(self) -> list[np.ndarray]:
        in_force = np.array([list(map(bool, each.chains)) for each in self._applied]).T
        return [(in_force == each).all(axis=1) for each in np.unique(in_force, axis=0)]

    def _spread(self, amounts: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """From (part, line, origin, period) to these spans and the steps, as the payments fall."""
        by_step = amounts[..., self._period] * self._shares_of_period(spans)
        return np.pad(by_step, [(0, 0)] * 4 + [(1, 0)])

    def _shares_of_period(self, spans: np.ndarray) -> np.ndarray:
        """Of each span and future step. A part that pays nothing then has those of all parts."""
        sizes = np.abs(self._gross[spans])
        in_period = self._steps.joined(sizes.sum(axis=0))[..., 1 + self._period]
        of_all = divide(sizes[..., 1:].sum(axis=1, keepdims=True), in_period.sum(axis=0))
        return np.where(in_period > 0, divide(sizes[..., 1:], in_period), of_all)

    def _is_unseen(self, chain: Chain) -> bool:
        shown = (
            replay.as_booked(as_if.by_claim(chain)[0], self._everywhere)
            for replay, as_if in self._replays
        )
        return not any(amounts.any() for amounts in shown)

    def _beyond_proportion(self, rise_in: Rise) -> Callable[[Chain, np.ndarray], np.ndarray]:
        """Gives what a chain's last layer takes in some spans beyond its proportion.

        For no chain, it is what moves between the parts, since their thresholds do not grow either.
        """
        shocked = []
        for replay, as_if in self._replays:
            period = replay.places.period
            factor = 1 + np.where(period < 0, 0.0, rise_in(period.clip(0)))
            in_proportion = replay.claims.with_amounts(replay.claims.amounts * factor[:, None])
            claims = with_excess_parts_anew(in_proportion, self._fitted.portfolio)
            moved = claims.amounts[0] - in_proportion.amounts[0]
            shocked.append((replay, factor[:, None], moved, as_if, self._as_if(claims, factor)))

        def beyond(chain: Chain, spans: np.ndarray) -> np.ndarray:
            found = np.zeros((*self._gross.shape[1:4], self._periods))
            for replay, factor, moved, before, after in shocked:
                more = moved
                if chain:
                    more = after.by_claim(chain)[0] - factor * before.by_claim(chain)[0]
                found += replay.as_booked(more, spans)
            return self._spread(found, spans)

        return beyond


def _within(more: np.ndarray, seen: np.ndarray, in_proportion: np.ndarray) -> np.ndarray:
    """By any date a layer takes between none and all of the inflation, whatever few claims say."""
    bounds = np.array([np.zeros_like(seen), seen, in_proportion]).cumsum(axis=-1)
    return np.diff(more.cumsum(axis=-1).clip(bounds.min(axis=0), bounds.max(axis=0)), prepend=0.0)


def _after_yearly_terms(applied: Applied, taken: np.ndarray, more: np.ndarray) -> np.ndarray:
    """What more the treaty takes under its aggregate terms, which do not grow."""
    limited = more.copy()
    for year, spans in applied.years:
        if year.treaty.limits_the_year:
            before, _ = under_terms(year, taken[spans])
            after, _ = under_terms(year, taken[spans] + more[spans])
            limited[spans] = after - before
    return limited
