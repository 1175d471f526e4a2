"""The booked reserve, as a part of the liability."""

import numpy as np
import pyarrow as pa

from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.liabilities.item import Item
from reserving_lib._portfolio.reinsurance.programme import Net
from reserving_lib._portfolio.tables.results import places_of
from reserving_lib._results.carried import widened


def claims_item(fitted: Fitted, net: Net | None, net_reserves: pa.Table | None) -> Item:
    """`net` and its table are those of `net_tables`: the table alone says why there is no net."""
    rows = fitted.booked.by_origin()
    place = places_of(rows, fitted.paid)
    reserve = rows["reserve"].to_numpy()
    gross = fitted.booked.payments_by_period[place]
    notes = rows["note"].to_pylist()
    if net is not None:
        assert net_reserves is not None
        retained = net.result.payments_by_period[place]
        periods = max(gross.shape[1], retained.shape[1])
        ceded_payments = widened(gross, periods) - widened(retained, periods)
        ceded = net_reserves["ceded_reserve"].to_numpy()
    else:
        is_unknown = net_reserves is not None or bool(fitted.portfolio.reinsurance)
        ceded = reserve * (np.nan if is_unknown else 0.0) + 0.0
        ceded_payments = ceded[:, None] + np.zeros(gross.shape)
    if net_reserves is not None:
        both = zip(notes, net_reserves["note"].to_pylist(), strict=True)
        notes = ["; ".join(filter(None, texts)) or None for texts in both]
    return Item(
        name="claims",
        kind="claims",
        lines=rows["line"].to_pylist(),
        origins=rows["origin"].to_pylist(),
        gross=reserve,
        ceded=ceded,
        gross_payments=gross,
        ceded_payments=ceded_payments,
        se=rows["se"].to_numpy(),
        cdr_se=rows["cdr_se"].to_numpy(),
        notes=notes,
    )
