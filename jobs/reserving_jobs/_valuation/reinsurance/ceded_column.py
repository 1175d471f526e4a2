"""The net reserve from the user's own column ceded_amount."""

from dataclasses import replace
from functools import partial

import numpy as np

from reserving_jobs._aggregation.ledger import Entries
from reserving_jobs._valuation.notes import Note
from reserving_jobs._valuation.reinsurance.as_if import net_result
from reserving_jobs._valuation.reinsurance.programme import Net
from reserving_jobs._valuation.splitting import Split, excess_parts
from reserving_jobs._valuation.value import Inputs, summed
from reserving_lib import ReservingError

NAME = "ceded_amount"


def net_of_column(inputs: Inputs, split: Split) -> Net:
    """The payments less their ceded amounts are developed as the gross ones are."""
    if split.unreadable_ceded or split.ceded is None:
        raise ReservingError(f"{split.unreadable_ceded:,} payments have an unreadable {NAME}")
    if excess_parts(inputs.portfolio):
        raise ReservingError(f"{NAME} cannot be split by excess_over; give the treaties instead")
    notes = []
    if split.entries.case.any():
        message = "case reserves are taken as ceded in the same share as their origin's payments"
        notes.append(Note("info", "ceded_case_reserves", message))
    results = {
        name: net_result(inputs, gross, partial(_net_entries, inputs), part, gross.result)
        for part, (name, gross) in enumerate(inputs.valued_parts.items())
    }
    net = summed(inputs, results)
    ceded_reserve = (inputs.booked.payments.sum(axis=2)) - net.payments.sum(axis=2)
    return Net(net, {NAME: np.stack([_paid(inputs, split.ceded), ceded_reserve])}, notes)


def _net_entries(inputs: Inputs, split: Split) -> Entries:
    """The amounts net of the ceded ones. `split` is of the inputs' month, or of an earlier one."""
    entries = split.entries
    if split.ceded is None:
        return entries
    if entries.case.any():
        share = _ceded_shares(inputs, entries, split.ceded)
        entries = replace(entries, case=entries.case * (1 - share))
    return entries + split.ceded.negated()


def _paid(inputs: Inputs, entries: Entries) -> np.ndarray:
    """The sum of these entries' payments, by (line, origin)."""
    entries = entries.take(entries.paid != 0)
    sums = np.zeros(inputs.paid.cumulative.shape[:2])
    np.add.at(sums, (entries.line, inputs.origin_of(entries)), entries.paid)
    return sums


def _ceded_shares(inputs: Inputs, entries: Entries, ceded: Entries) -> np.ndarray:
    """For each entry, the ceded share of its origin's payments, or else that of its line's.

    See docs/reinsurance.md, "Your own ceded amounts".
    """
    gross = _paid(inputs, entries)
    recovered = _paid(inputs, ceded)
    of_line = recovered.sum(axis=1) / np.where(gross.sum(axis=1), gross.sum(axis=1), 1.0)
    shares = np.where(gross != 0, recovered / np.where(gross, gross, 1.0), of_line[:, None])
    return shares.clip(0, 1)[entries.line, inputs.origin_of(entries).clip(0)]
