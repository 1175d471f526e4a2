"""How a booked reserve falls to single claims. docs/claim-by-claim.md states the rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from reserving_lib._base.types import Array, divide
from reserving_lib._ledger.claim_sums import with_features
from reserving_lib._portfolio.accident_months import developed
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._results.fit import Fit
from reserving_lib._results.result import fit_of
from reserving_lib._terms.parts import REST

# A tail on an old origin's whole amount must not be heaped on its last few claims.
_MOST_SCALE = 2.0
VALUED = pa.schema(
    dict.fromkeys(("line", "origin"), pa.int32())
    | {"claim_id": pa.string()}
    | dict.fromkeys(("paid", "case_reserve", "reserve", "modelled"), pa.float64())
    | {"segment": pa.string()}
)


@dataclass(frozen=True)
class ClaimGroup:
    """The parts that hold the same claims: `rest` with those above a threshold, or one `where`.

    model: the fit of single claims, if any of the parts has one.
    reserve: by (line, origin), what the parts book, without adjustments.
    scale: by (line, origin), what turns the claims' own values into shares of that reserve.
    unreported: by (line, origin), its share for the claims still to come. NaN without a model.
    """

    name: str
    parts: Sequence[str]
    model: Fit | None
    reserve: Array
    scale: Array
    unreported: Array


def claim_groups(fitted: Fitted) -> list[ClaimGroup]:
    parts = fitted.portfolio.parts
    names = {REST: [REST, *(name for name, part in parts.items() if not part.where)]}
    names |= {name: [name] for name, part in parts.items() if part.where}
    return [_group(fitted, name, members) for name, members in names.items()]


def _group(fitted: Fitted, name: str, members: Sequence[str]) -> ClaimGroup:
    parts = [fitted.fitted_parts[member] for member in members]
    reserve = np.sum([developed(part.result) for part in parts], axis=0)
    fresh = [fit_of(part.held.fresh if part.held else part.result) for part in parts]
    model = next((each for fit in fresh for each in _models(fit)), None)
    if model is None or (values := model.by_claim) is None:
        unknown = np.full(reserve.shape, np.nan)
        return ClaimGroup(name, members, None, reserve, np.ones(reserve.shape), unknown)
    # An underwriting origin's later accidents, which are not booked, are all unreported.
    later = np.nansum([(fit.written or fit).reserve - fit.reserve for fit in fresh], axis=0)
    later = later.clip(np.minimum(values.unreported, 0), np.maximum(values.unreported, 0))
    scale = divide(reserve, values.reserve - later).clip(0, _MOST_SCALE)
    scale[~values.lines] = 1.0
    unreported = scale * (values.unreported - later)
    unreported[~values.lines[:, None] & (reserve != 0)] = np.nan
    return ClaimGroup(name, members, model, reserve, scale, unreported)


def _models(fit: Fit) -> Iterator[Fit]:
    fit = fit.written or fit
    for each in [each for each, _ in fit.booked_from] or [fit]:
        if (model := each.model or each).by_claim is not None:
            yield model


def valued_claims(fitted: Fitted, group: ClaimGroup) -> Iterator[pa.Table]:
    """The group's open claims, a batch at a time. Lines and origins are given by their positions.

    modelled: the model's own reserve. Without one it is null, and the claim holds its case reserve.
    segment: the claim's level by the columns of `allocate_by`, if its reserve is their key.
    """
    sums = fitted.claim_sums
    assert sums is not None
    portfolio = fitted.portfolio
    values = group.model.by_claim if group.model else None
    features = list(group.model.options.get("features", ())) if group.model else []
    segments = list(portfolio.allocate_by) if portfolio.allocation_key == "claim_reserves" else []
    read = [name for name in sums.features if name in (*features, *segments)]
    for name, claims in sums.open_claims(group.name, read):
        line = fitted.paid.lines.index(name)
        first = int(np.argmax(fit_of(fitted.booked).cells.present[line]))
        origin = fitted.grid.origin_of(claims["origin_month"].to_numpy())
        origin = origin.clip(first, len(fitted.starts) - 1).astype(np.int32)
        has_cases = sums.readings[name].evidence == "case_reserves"
        nulls = pa.nulls(claims.num_rows, pa.float64())
        own = claims["case"].to_numpy()
        is_modelled = values is not None and values.lines[line]
        if values is not None and is_modelled:
            own = values.of_open(line, with_features(claims, read, features))
        yield pa.table(
            {
                "line": np.full(claims.num_rows, line, np.int32),
                "origin": origin,
                "claim_id": claims["claim_id"],
                "paid": claims["paid"],
                "case_reserve": claims["case"] if has_cases else nulls,
                "reserve": own * group.scale[line, origin],
                "modelled": own if is_modelled else nulls,
                "segment": with_features(claims, read, segments)["level"],
            },
            schema=VALUED,
        )
