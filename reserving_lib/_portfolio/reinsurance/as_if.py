"""A portfolio's parts net of layers, as if those had held for its whole history.

A change of terms then distorts no factor. Shares are left in the triangles, and are applied to
the results.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import Entries
from reserving_lib._ledger.splitting import Split, part_names
from reserving_lib._portfolio.fitting import (
    Fitted,
    FittedPart,
    apply_to_part,
    scaled,
    size_of,
    takes_prior,
)
from reserving_lib._portfolio.reinsurance.index_clause import indexed_recoveries
from reserving_lib._portfolio.reinsurance.known_claims import net_run_off, runs_off
from reserving_lib._portfolio.reinsurance.layers import covered
from reserving_lib._results.result import Result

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
    """

    def __init__(self, fitted: Fitted, split: Split) -> None:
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
        recovered = indexed_recoveries(claims.with_amounts(subject), treaty, portfolio)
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

    def recovered(self, chain: Chain) -> Entries:
        """What the chain's last treaty recovers. That treaty must be a layer."""
        return self._claims.with_amounts(self._after(chain).recovered).entries()

    def entries(self, chain: Chain) -> Entries:
        """All amounts, net of the chain's layers."""
        deducted = self._claims.with_amounts(self._after(chain).deducted).entries()
        return self._split.entries + deducted.negated()

    def _result(self, chain: Chain, part: int) -> Result:
        name = part_names(self._portfolio)[part]
        gross = self._fitted.fitted_parts[name]
        if not chain:
            return gross.result
        after = self._after(chain)
        is_layer = self._portfolio.reinsurance[chain[-1]].is_layer
        if is_layer and runs_off(gross):
            return net_run_off(
                self._fitted,
                part,
                lambda split: AsIf(self._fitted, split).entries(chain),
                lambda: self._net_result(gross, chain, part),
            )
        if not is_layer or not after.recovered[..., part].any():
            return self.result(chain[:-1], part)
        return self._net_result(gross, chain, part)

    def _net_result(self, gross: FittedPart, chain: Chain, part: int) -> Result:
        def entries(split: Split) -> Entries:
            as_if = self if split is self._split else AsIf(self._fitted, split)
            return as_if.entries(chain)

        return net_result(self._fitted, gross, entries, part, self.result(chain[:-1], part))


def net_result(
    fitted: Fitted,
    gross: FittedPart,
    net_entries: Callable[[Split], Entries],
    part: int,
    before: Result,
) -> Result:
    """The part's result on net amounts. Under a hold, the reviewed month's net figures are held.

    net_entries: gives the net amounts of any month. before: the result without this cover.
    """
    assert fitted.split is not None
    entries = net_entries(fitted.split)
    held = gross.held
    fresh = _fitted(fitted, gross, entries, part)
    if held is None:
        return fresh
    then = held.review.data
    assert then.split
    reviewed = _fitted(then, held.reviewed, net_entries(then.split), part)
    net = replace(held, fresh=fresh, reviewed=replace(held.reviewed, result=reviewed))
    new_amounts = fitted.amounts_after(held.hold.from_, entries.of_part(part))
    # Recoveries beyond the held ceded ultimate must not leave a negative ceded reserve.
    return net.result(new_amounts, at_most=np.nan_to_num(before.payments.sum(axis=2)))


def _fitted(fitted: Data, gross: FittedPart, entries: Entries, part: int) -> Result:
    """The part's own settings on these net amounts. A prior shrinks as the amounts do."""
    name = part_names(fitted.portfolio)[part]
    paid, incurred = fitted.triangles_of(entries.of_part(part))
    data = replace(gross.data, paid=paid, incurred=incurred)
    if takes_prior(gross.settings):
        before = size_of(gross.data.paid, gross.data.incurred)
        share = np.divide(
            size_of(paid, incurred), before, out=np.ones(len(before)), where=before != 0
        )
        data = replace(data, exposure=scaled(data.exposure, share.clip(0)))
    try:
        return apply_to_part(data, gross.settings, name)
    except ReservingError as error:
        raise ReservingError(f"the net amounts of part {name!r}: {error}") from error
