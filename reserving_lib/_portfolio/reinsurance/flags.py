"""What a reader of a net reserve should be told. docs/reinsurance.md, "Warnings", lists it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from reserving_lib._base.errors import some
from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.reinsurance.treaty_years import TreatyYear
from reserving_lib._terms.treaties import Treaty, labels, overlap
from reserving_lib._triangles.triangle import Triangle

_CENT = 0.01
# Two fits differ a little by chance. Below this share of a line's reserve that is only noted.
_OF_THE_RESERVE = 0.005


def of_order(treaties: Sequence[Treaty]) -> Iterator[Note]:
    """Notes on treaties whose order may not do what the user means."""
    named = list(zip(labels(treaties), treaties, strict=True))
    for (below_name, below), (name, treaty) in pairwise(named):
        if not (below.is_layer and treaty.is_layer) or treaty.same_tower is not None:
            continue
        if below.limit and treaty.retention == (below.retention or 0.0) + below.limit:
            message = (
                f"{name!r} starts where {below_name!r} ends, but applies to what that one leaves. "
                "If both see the same amounts, set same_tower = true; otherwise set it to false"
            )
            yield Note("warning", "tower_unstated", message)


def of_withheld(
    treaties: Sequence[Treaty], place: int, withheld: Mapping[str, float]
) -> Iterator[Note]:
    """Warns where a later layer does not see what this layer's aggregate terms leave unceded.

    withheld: that amount by line, in the years that are still open.
    """
    treaty = treaties[place]
    later = [t for t in treaties[place + 1 :] if t.is_layer and not t.same_tower]
    for line, amount in withheld.items():
        on_line = replace(treaty, lines=(line,))
        if amount > _CENT and any(overlap(on_line, other) for other in later):
            message = (
                f"later layers see each claim as if {labels(treaties)[place]!r} had no aggregate "
                f"terms. Those leave {amount:,.0f} unceded in the open years, of which the later "
                "layers may owe some"
            )
            yield Note("warning", "aggregate_terms_unseen", message, line)


def of_layer(name: str, was_reached: bool, reserve: float, in_cases: float) -> Iterator[Note]:
    """Warns of a layer whose reserve says little, or looks too low.

    `was_reached` says whether any payment has reached the layer, and `in_cases` is the part of
    the case reserves that lies in it.
    """
    if not was_reached and abs(reserve) < _CENT and in_cases < _CENT:
        message = (
            f"no claim has reached {name!r} yet, so its ceded reserve of 0 says little; a "
            "large-claims part with a severity would give it a share"
        )
        yield Note("warning", "layer_not_reached", message)
    elif in_cases >= _CENT and reserve < in_cases / 2:
        message = (
            f"case reserves of {in_cases:,.0f} lie in {name!r}, and its reserve before aggregate "
            f"terms is only {reserve:,.0f}; develop the large claims on incurred amounts"
        )
        yield Note("warning", "layer_below_case_reserves", message)


def of_years(years: Sequence[TreatyYear]) -> Iterator[Note]:
    """Warns where a treaty's open years have no error, or one that says little."""
    starts = [f"{year.start:%Y-%m}" for year in years if not year.has_error]
    if starts:
        message = (
            f"the method gives no error, so {years[0].name!r} is valued at the mean in the years "
            f"from {some(starts)}; near a bound its expected recovery differs from that"
        )
        yield Note("warning", "aggregate_at_mean", message)
    vague = [year for year in years if year.subject.is_capped]
    doubt = sum(year.beyond_the_mean for year in vague)
    if abs(doubt) > max(_OF_THE_RESERVE * sum(abs(y.subject.reserve) for y in years), _CENT):
        message = (
            f"the years of {years[0].name!r} from {some([f'{y.start:%Y-%m}' for y in vague])} have "
            "an error of many times their reserve, so their expected recovery says little; at the "
            f"mean it would be {abs(doubt):,.0f} {'lower' if doubt > 0 else 'higher'}"
        )
        yield Note("warning", "aggregate_error_large", message)


def of_reserves(paid: Triangle, gross: np.ndarray, net: np.ndarray) -> Iterator[Note]:
    """Notes where the net reserve is above the gross one. Both are by (line, origin).

    A negative reserve rises toward 0 as it is ceded, which is no fault.
    """
    is_above = (net - gross > _CENT) & (net > 0)
    for line in np.flatnonzero(is_above.any(axis=1)).tolist():
        origins = some(np.array(paid.origins)[is_above[line]].tolist())
        excess = (net - gross)[line, is_above[line]].sum()
        message = f"the net reserve is above the gross one by {excess:,.0f}, in origin {origins}"
        is_material = excess > _OF_THE_RESERVE * np.abs(gross[line]).sum()
        yield Note(
            "warning" if is_material else "info", "net_above_gross", message, paid.lines[line]
        )
