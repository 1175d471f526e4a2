"""A portfolio's parts net of layers, as if those had held for its whole history.

A change of terms then distorts no factor. Shares are left in the triangles, and are applied to
the results.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._ledger.claim_amounts import ClaimAmounts
from reserving_lib._ledger.entries import Entries
from reserving_lib._ledger.splitting import Split, part_names
from reserving_lib._portfolio.fitting import (
    Fitted,
    FittedPart,
)
from reserving_lib._portfolio.reinsurance.index_clause import indexed_recoveries
from reserving_lib._portfolio.reinsurance.known_claims import net_run_off, runs_off
from reserving_lib._portfolio.reinsurance.layers import covered
from reserving_lib._portfolio.reinsurance.net_fit import NetEntries, net_fit
from reserving_lib._portfolio.reinsurance.severities import has_severity, under_layers
from reserving_lib._portfolio.reinsurance.spans import Spans
from reserving_lib._results.result import Result, fit_of

# The positions of some treaties, in their order.
Chain = tuple[int, ...]


@dataclass(frozen=True)
class _Claims:
    """Large claims after a chain of treaties. The amounts are those of `ClaimAmounts`.

    retained: what is left. under_tower: what the last layer saw. recovered: what it took.
    kept: by (line, part), the product of the shares that are retained.
    deducted: all layers' recoveries, each as it would be without the shares before it.
    """

    retained: np.ndarray
    under_tower: np.ndarray
    recovered: np.ndarray
    kept: np.ndarray
    deducted: np.ndarray


class AsIf:
    """Works out the amounts and the results after any chain of treaties, and keeps them.

    docs/reinsurance.md, "Layers", states the rules.
    index_rise: for each row of the claims, a further factor on the index of any index clause.
    """

    def __init__(self, fitted: Fitted, split: Split, index_rise: np.ndarray | float = 1.0) -> None:
        self._index_rise = index_rise
        self._fitted = fitted
        self._split = split
        assert split.claims is not None
        self._claims = split.claims
        self._portfolio = fitted.portfolio
        self._after = cache(self._claims_after)
        self.result = cache(self._result)

    def _claims_after(self, chain: Chain) -> _Claims:
        claims = self._claims
        portfolio = self._portfolio
        if not chain:
            nothing = np.zeros_like(claims.amounts)
            kept = np.ones((len(portfolio.lines), nothing.shape[2]))
            return _Claims(
                retained=claims.amounts,
                under_tower=claims.amounts,
                recovered=nothing,
                kept=kept,
                deducted=nothing,
            )
        before = self._after(chain[:-1])
        treaty = portfolio.reinsurance[chain[-1]]
        if not treaty.is_layer:
            kept = 1 - treaty.ceded_share * covered(treaty, portfolio)
            retained = before.retained * kept[claims.line]
            return replace(before, retained=retained, under_tower=retained, kept=before.kept * kept)
        subject = before.under_tower if self._in_one_tower(chain) else before.retained
        recovered = indexed_recoveries(
            claims.with_amounts(subject), treaty, portfolio, self._index_rise
        )
        kept = before.kept[claims.line]
        grossed_up = np.divide(recovered, kept, out=np.zeros_like(recovered), where=kept > 0)
        return _Claims(
            retained=before.retained - recovered,
            under_tower=subject,
            recovered=recovered,
            kept=before.kept,
            deducted=before.deducted + grossed_up,
        )

    def _in_one_tower(self, chain: Chain) -> bool:
        """Whether the chain's last two treaties are in one tower.

        They may be, even if a layer between them is not in force at this time.
        """
        treaties = self._portfolio.reinsurance
        return len(chain) > 1 and all(t.same_tower for t in treaties[chain[-2] + 1 : chain[-1] + 1])

    def by_claim(self, chain: Chain) -> np.ndarray:
        """What the chain's last layer recovers, in the shape of the claims' amounts."""
        return self._after(chain).recovered

    def recovered(self, chain: Chain) -> Entries:
        """What the chain's last treaty recovers. That treaty must be a layer."""
        return self._claims.with_amounts(self.by_claim(chain)).entries()

    def entries(self, chain: Chain) -> Entries:
        """All amounts, net of the chain's layers."""
        deducted = self._claims.with_amounts(self._after(chain).deducted).entries()
        return self._split.entries + deducted.negated()

    def _result(self, chain: Chain, part: int) -> Result:
        name = part_names(self._portfolio)[part]
        gross = self._fitted.fitted_parts[name]
        if not chain:
            return gross.result
        is_layer = self._portfolio.reinsurance[chain[-1]].is_layer
        if is_layer and runs_off(gross):
            return net_run_off(
                self._fitted,
                part,
                lambda split: AsIf(self._fitted, split).entries(chain),
                lambda: self._net_result(gross, chain, part),
            )
        if is_layer and has_severity(gross):
            gross = under_layers(gross, part, lambda claims: self._deducted_from(claims, chain))
        elif not is_layer or not self._moves(chain, part):
            return self.result(chain[:-1], part)
        return self._net_result(gross, chain, part)

    def deducted(self, chain: Chain) -> np.ndarray:
        return self._after(chain).deducted

    def _deducted_from(self, claims: ClaimAmounts, chain: Chain) -> np.ndarray:
        """What the chain's layers would deduct from these other claims."""
        return AsIf(self._fitted, replace(self._split, claims=claims)).deducted(chain)

    def _moves(self, chain: Chain, part: int) -> bool:
        """Whether the last layer bears on the part: by its claims, its lenders' or judgement."""
        if self._after(chain).recovered[..., part].any():
            return True
        if not covered(self._portfolio.reinsurance[chain[-1]], self._portfolio)[:, part].any():
            return False
        if part_names(self._portfolio)[part] in self._portfolio.net_judgement:
            return True
        if (lent := self._fitted.lent) is None:
            return False
        return part in AsIf(self._fitted, lent.split).recovered(chain).part

    def newest_chain(self, part: int) -> Chain:
        """The newest in which a layer covers the part. Net judgement is stated for that one."""
        spans = Spans(self._fitted)
        treaties = self._portfolio.reinsurance
        for in_force in np.array([spans.covered_by(treaty) for treaty in treaties]).T[::-1]:
            places = np.flatnonzero(in_force).tolist()
            layers = [
                place
                for place in places
                if treaties[place].is_layer
                and covered(treaties[place], self._portfolio)[:, part].any()
            ]
            if layers:
                shares = [place for place in places if treaties[place].kind == "quota_share"]
                others = [place for place in places if treaties[place].is_layer]
                return tuple(sorted(place for place in shares + others if place <= layers[-1]))
        return ()

    def _net_entries(self, chain: Chain) -> NetEntries:
        def entries(split: Split) -> Entries:
            as_if = self if split is self._split else AsIf(self._fitted, split)
            return as_if.entries(chain)

        return entries

    def _net_result(self, gross: FittedPart, chain: Chain, part: int) -> Result:
        judged_for = None
        if self._portfolio.net_judgement and (judged := self.newest_chain(part)) != chain:
            judged_for = self._net_entries(judged)
        before = self.result(chain[:-1], part)
        return net_result(self._fitted, gross, self._net_entries(chain), part, before, judged_for)


def net_result(
    fitted: Fitted,
    gross: FittedPart,
    net_entries: NetEntries,
    part: int,
    before: Result,
    judged_for: NetEntries | None = None,
) -> Result:
    """The part's result on net amounts. Under a hold, the reviewed month's net figures are held.

    before: the result without this cover. judged_for: as in `net_fit`.
    """
    assert fitted.split is not None
    entries = net_entries(fitted.split)
    held = gross.held
    fresh = net_fit(fitted, gross, net_entries, part, judged_for)
    if held is None:
        return fresh
    then = held.review.data
    assert then.split
    reviewed = net_fit(then, held.reviewed, net_entries, part, judged_for)
    net = replace(held, fresh=fresh, reviewed=replace(held.reviewed, result=reviewed))
    new_amounts = fitted.amounts_after(held.hold.from_, entries.of_part(part))
    # Recoveries beyond the held ceded ultimate must not leave a negative ceded reserve.
    return net.result(new_amounts, at_most=np.nan_to_num(before.payments.sum(axis=2)))


def adjustment_flows(result: Result, weights: np.ndarray) -> np.ndarray:
    """By (span, part, line, origin, paid and then each period): the weighted amounts by hand."""
    flows = np.abs(np.nan_to_num(result.payments_by_period))
    added = fit_of(result).adjustment
    timing = np.pad(divide(flows, flows.sum(axis=2, keepdims=True)), ((0, 0), (0, 0), (1, 0)))
    if timing.shape[2] > 1:
        timing[~flows.any(axis=2), 1] = 1.0
    return (weights * (0.0 if added is None else added))[..., None] * timing
