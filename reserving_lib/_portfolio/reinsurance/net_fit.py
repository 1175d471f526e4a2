"""One part's method on its net amounts, with the gross judgement carried over to them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from itertools import compress

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import divide
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.borrowing import levels_from_the_whole
from reserving_lib._booking.carrying import states_numbers
from reserving_lib._development.judgement import described, in_force
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import Entries
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.splitting import Split, part_names
from reserving_lib._portfolio import judged
from reserving_lib._portfolio.fitting import FittedPart, apply_to_part, scaled, takes_prior
from reserving_lib._portfolio.margins import marginal_amounts
from reserving_lib._portfolio.reinsurance.severities import with_claims_of
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import with_provenance

# Gives the net amounts of any month, or of the lenders.
NetEntries = Callable[[Split], Entries]


def net_fit(
    data: Data, gross: FittedPart, net_entries: NetEntries, part: int, judged_for: NetEntries | None
) -> Result:
    """judged_for: the amounts that the net judgement is stated for, if they are not these."""
    name = part_names(data.portfolio)[part]
    try:
        net, booking = _carried(data, gross, net_entries, part)
        judgement = data.portfolio.net_judgement.get(name)
        if judgement and judged_for:
            other = _carried(data, gross, judged_for, part)
            booking = judged.with_judgement_of_other_net(booking, judgement, net, *other)
        elif judgement:
            booking = judged.with_net_judgement(booking, judgement, net)
        return apply_to_part(net, booking, name)
    except ReservingError as error:
        raise ReservingError(f"the net amounts of part {name!r}: {error}") from error


def _carried(
    data: Data, gross: FittedPart, net_entries: NetEntries, part: int
) -> tuple[Data, Booking]:
    """The part's data and its booking on these net amounts. A prior shrinks as the amounts do."""
    assert data.split is not None
    booking = gross.carried
    paid, incurred = data.triangles_of(net_entries(data.split).of_part(part))
    lenders = gross.data.lenders_of(net_entries, part)
    if booking.pattern_from:
        levels = levels_from_the_whole(paid, lenders, data.paid, data.lenders, booking.pattern_from)
        paid = with_provenance(paid, levels=levels)
    net = replace(gross.data, paid=paid, incurred=incurred, lenders=lenders)
    net = with_claims_of(gross.data, net)
    if claims := net.claims:
        whole = claims.whole or (gross.data.paid, gross.data.incurred)
        # Recoveries on what lies above a threshold are shared with the part below it, whose net
        # reserve can so be negative.
        least = -1.0 if claims.whole else 0.0
        net = replace(net, claims=replace(claims, whole=whole, below=None, least_share=least))
    if not takes_prior(booking) and not states_numbers(booking):
        return net, booking
    share = divide(judged.size_of(net, booking), judged.size_of(gross.data, booking), 1.0).clip(0)
    if takes_prior(booking):
        net = replace(net, exposure=scaled(net.exposure, share))
    if not states_numbers(booking):
        return net, booking
    margin = np.ones(len(share))
    # A column of ceded amounts does not say what would be ceded of more.
    if data.portfolio.reinsurance:
        gross_growth, net_growth = (
            marginal_amounts(data, amounts, gross.settings)[part]
            for amounts in (lambda split: split.entries, net_entries)
        )
        retained = divide(net_growth, gross_growth, np.nan).clip(0, 1)
        margin = np.nan_to_num(divide(retained, share, 1.0), nan=1.0)
    return net, judged.of_net(gross.data, net, booking, margin)


def net_judgement_notes(data: Data) -> Iterator[Note]:
    """Records the net judgement in force, and warns of what the net triangles must do without."""
    portfolio = data.portfolio
    has_column = data.split is not None and data.split.ceded is not None
    has_layer = any(
        treaty.is_layer and (treaty.first_day or date.min) <= data.grid.valuation_date
        for treaty in portfolio.reinsurance
    )
    has_net_triangle = has_layer or (has_column and not portfolio.reinsurance)
    for name, judgement in portfolio.net_judgement.items():
        if not has_net_triangle:
            message = f"part {name!r} has net judgement, but no layer and no ceded amount yet"
            yield Note("warning", "net_judgement_unused", message)
            continue
        if judgement.pattern is not None:
            yield Note("info", "net_judgement", f"part {name!r}: the net pattern is given")
        for entry, lines in in_force([*judgement.selections, *judgement.tails], data.paid):
            message = f"part {name!r}: net {type(entry).__name__.lower()}: {described(entry)}"
            for line in compress(data.paid.lines, lines):
                yield Note("info", "net_judgement", message, line)
    lent = data.lent.owners if data.lent else {}
    for line, lender in portfolio.lent_as_if.items():
        if has_net_triangle and line not in lent:
            message = (
                f"line {lender!r} is in another currency, so the net amounts develop by its gross "
                "pattern, and the net reserve may be several times too high; give net.pattern"
            )
            if not any(each.pattern is not None for each in portfolio.net_judgement.values()):
                yield Note("warning", "pattern_of_whole", message, line)
