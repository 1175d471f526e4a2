"""The net reserve from the user's own column ceded_amount."""

from dataclasses import replace
from functools import partial

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._booking.weighting import weighted_sum
from reserving_lib._ledger.entries import Entries
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.splitting import Split, excess_parts
from reserving_lib._portfolio.events import has_ultimate
from reserving_lib._portfolio.fitting import Fitted, reserves, summed
from reserving_lib._portfolio.reinsurance.as_if import net_result
from reserving_lib._portfolio.reinsurance.known_claims import net_by_payments
from reserving_lib._portfolio.reinsurance.programme import Net
from reserving_lib._portfolio.reinsurance.spans import Spans
from reserving_lib._portfolio.reinsurance.steps import Steps, added
from reserving_lib._results.result import Result

NAME = "ceded_amount"


def net_of_column(fitted: Fitted, split: Split) -> Net:
    """The payments less their ceded amounts are developed as the gross ones are."""
    if split.unreadable_ceded or split.ceded is None:
        raise ReservingError(f"{split.unreadable_ceded:,} payments have an unreadable {NAME}")
    if excess_parts(fitted.portfolio):
        raise ReservingError(f"{NAME} cannot be split by excess_over; give the treaties instead")
    notes = []
    if split.entries.case.any():
        message = "case reserves are taken as ceded in the same share as their origin's payments"
        notes.append(Note("info", "ceded_case_reserves", message))
    results = {
        name: net_result(fitted, gross, partial(_net_entries, fitted), part, gross.result)
        for part, (name, gross) in enumerate(fitted.fitted_parts.items())
    }
    for part, (name, gross) in enumerate(fitted.fitted_parts.items()):
        if has_ultimate(gross.settings, fitted.paid):
            net_entries = _net_entries(fitted, split).of_part(part)
            results[name] = net_by_payments(gross, fitted.grid, net_entries)
    lag = fitted.portfolio.placements[NAME].lag_months or 0
    spans = Spans(fitted)
    steps = Steps(spans, [lag])
    taken = spans.sums(split.ceded, split.ceded.paid).sum(axis=1, keepdims=True)[..., None]
    collected = {}
    for name, gross in fitted.fitted_parts.items():
        whole = _by_step(steps, gross.result)
        ceded = added(whole, -_by_step(steps, results[name]))
        taken = added(taken, ceded)
        if lag and reserves(results[name]) is not None:
            flows = steps.joined(added(whole, -steps.delayed(ceded, lag)))[0, 0, ..., 1:]
            collected[name] = weighted_sum([(results[name], 1.0)], payments_by_period=flows)
    cession = steps.cession(taken, steps.paid_before(split.ceded), lag)
    return Net(summed(fitted, results | collected), {NAME: cession}, notes, fits=results)


def _by_step(steps: Steps, result: Result) -> np.ndarray:
    """Its future payments in the shape that `Steps` has, for one span and one part."""
    flows = np.pad(np.nan_to_num(result.payments_by_period), ((0, 0), (0, 0), (1, 0)))
    return steps.split(result, flows[None, None])


def _net_entries(fitted: Fitted, split: Split) -> Entries:
    """The amounts net of the ceded ones. `split` is of the fitted' month, or of an earlier one."""
    entries = split.entries
    if split.ceded is None:
        return entries
    if entries.case.any():
        share = _ceded_shares(fitted, entries, split.ceded)
        entries = replace(entries, case=entries.case * (1 - share))
    return entries + split.ceded.negated()


def _ceded_shares(fitted: Fitted, entries: Entries, ceded: Entries) -> np.ndarray:
    """For each entry, the ceded share of its origin's payments, or else that of its line's.

    See docs/reinsurance.md, "Your own ceded amounts".
    """
    gross = entries.by_origin(fitted.grid, entries.paid)
    recovered = ceded.by_origin(fitted.grid, ceded.paid)
    of_line = recovered.sum(axis=1) / np.where(gross.sum(axis=1), gross.sum(axis=1), 1.0)
    shares = np.where(gross != 0, recovered / np.where(gross, gross, 1.0), of_line[:, None])
    return shares.clip(0, 1)[entries.line, fitted.grid.origin_of(entries.origin_month).clip(0)]
