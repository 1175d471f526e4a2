"""A portfolio's judgement, carried from `rest` to its other parts and from gross to net.

docs/judgement.md, "Judgement on other triangles", states the rules.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import divide
from reserving_lib._booking.booking import Booking, booking_data
from reserving_lib._booking.carrying import (
    Carrier,
    entries_on,
    sets_factors,
    states_numbers,
    tails_at_the_margin,
)
from reserving_lib._booking.choice import typed_options
from reserving_lib._booking.choice_fit import BookingData
from reserving_lib._development.judgement import undated
from reserving_lib._development.tail import tail_entries
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.splitting import part_names
from reserving_lib._methods.table import declared
from reserving_lib._portfolio.margins import marginal_amounts
from reserving_lib._results.result import Result, fit_of
from reserving_lib._terms.net import NetJudgement
from reserving_lib._terms.parts import REST, Part
from reserving_lib._triangles.provenance import JudgedSteps
from reserving_lib._triangles.triangle import latest_amounts, provenance


def size_of(data: Data, settings: Booking) -> np.ndarray:
    """By line: the plain chain ladder's ultimate, or the latest amounts where it has none."""
    latest = latest_amounts(data.incurred or data.paid).sum(axis=1)
    plain = Booking(
        basis="incurred" if data.incurred else "paid",
        pattern_from=settings.pattern_from,
        history_starts=settings.history_starts,
    )
    try:
        result = plain.apply(data.paid, incurred=data.incurred, lenders=data.lenders)
    except ReservingError:
        return latest
    reserve = result.payments.sum(axis=(1, 2))
    return np.where(np.isnan(reserve), latest, latest_amounts(data.paid).sum(axis=1) + reserve)


def of_parts(
    data: Data, own: Mapping[str, Data], bookings: Mapping[str, Booking], judged_on: date | None
) -> dict[str, Booking]:
    """Each part's booking, with what it inherits put in the terms of its own triangle."""
    stated = bookings[REST]
    carried = {REST: stated}
    for name, part in data.portfolio.parts.items():
        booking = bookings[name]
        if states_numbers(booking) and _develops(booking):
            carrier = _carrier(own[REST], own[name], stated, np.ones(len(data.paid.lines)))
            keys = [*part.options, *(["by_origin"] if part.by_origin is not None else [])]
            booking = carrier.booking(booking, stated, keys)
        if part.factors_from_rest:
            booking = _with_factors_from_rest(own, name, part, booking, stated, judged_on)
        carried[name] = booking
    return carried | _with_the_tail_shared(data, own, carried)


def _develops(booking: Booking) -> bool:
    return not declared(booking.method).holds_only_known_claims


def _carrier(source: Data, target: Data, settings: Booking, margin: np.ndarray) -> Carrier:
    def prepared(data: Data) -> BookingData:
        return booking_data(
            settings,
            data.paid,
            data.incurred,
            data.counts,
            data.lenders,
            skip_first_origin=data.portfolio.skips_first_origin,
        )

    return Carrier(prepared(source), source.exposure, prepared(target), margin)


def _with_factors_from_rest(
    own: Mapping[str, Data],
    name: str,
    part: Part,
    booking: Booking,
    stated: Booking,
    judged_on: date | None,
) -> Booking:
    paid = own[name].paid
    entries = part.factors_from_rest
    if judged_on:
        entries = undated(entries, judged_on) or ()
    if not sets_factors(entries_on(entries, paid)):
        return booking
    carrier = _carrier(own[REST], own[name], stated, np.ones(len(paid.lines)))
    steps = carrier.judged_steps(_with(stated, selection=entries))
    rules = entries_on(typed_options(booking).get("selection"), paid)
    # The part's own factors come last, and so override the others.
    return _with(booking, selection=[*carrier.departures(steps), *rules])


def _with(booking: Booking, **options: Any) -> Booking:
    return replace(booking, options={**booking.options, **options})


def _with_the_tail_shared(
    data: Data, own: Mapping[str, Data], bookings: Mapping[str, Booking]
) -> dict[str, Booking]:
    """`rest` and the excess parts hold the same claims, so their tail falls where those grow."""
    parts = data.portfolio.parts
    sharing = [
        name
        for name, booking in bookings.items()
        if booking.options.get("tail") and _develops(booking)
        if name == REST or (parts[name].excess_over and "tail" not in parts[name].options)
    ]
    if len(sharing) < 2:
        return {}
    sizes = np.array([size_of(own[name], bookings[name]) for name in sharing])
    positions = [part_names(data.portfolio).index(name) for name in sharing]
    growth = marginal_amounts(data, lambda split: split.entries, bookings[sharing[0]])
    growth = growth[positions].clip(0) * (sizes > 0)
    is_known = growth.any(axis=0) & (sizes >= 0).all(axis=0)
    margins = divide(divide(growth, growth.sum(axis=0)) * sizes.sum(axis=0), sizes, 1.0)
    return {
        name: _with(
            bookings[name],
            tail=tails_at_the_margin(typed_options(bookings[name])["tail"], data.paid, margin),
        )
        for name, margin in zip(sharing, np.where(is_known, margins, 1.0), strict=True)
    }


def note_what_is_not_carried(part: Part, stated: Booking, own: Data, result: Result) -> None:
    booking = part.booking(stated)
    notes = fit_of(result).cells.notes
    if lost := list(_not_inherited(part, stated, booking, own)):
        message = (
            f"{booking.method} on {booking.basis} amounts cannot keep the portfolio's "
            f"{' and '.join(lost)}; give the part its own if that matters"
        )
        notes.add("warning", "not_inherited", message)


def note_whole_lenders(booking: Booking, own: Data, result: Result) -> None:
    """Warns where a part has amounts, and its lender none that could be put in the same part."""
    if not _develops(booking):
        return
    in_parts = {provenance(lender.paid).lent_to for lender in own.lenders}
    has_amounts = np.nan_to_num(own.paid.cumulative).any(axis=(1, 2))
    borrowers = booking.pattern_from.keys() & own.portfolio.lent_as_if.keys()
    lines = has_amounts & np.isin(own.paid.lines, list(borrowers - in_parts))
    message = (
        "the lender has no such amounts in this currency, so the pattern is that of its whole "
        "line; give the part its own pattern"
    )
    fit_of(result).cells.notes.add("warning", "pattern_of_whole", message, lines=lines)


def _not_inherited(part: Part, stated: Booking, booking: Booking, data: Data) -> Iterator[str]:
    """The portfolio's judgement in force that a part neither takes nor replaces with its own."""
    if not _develops(booking) or "pattern" in part.options:
        return
    options = typed_options(stated)
    is_other_basis = booking.basis != stated.basis
    if "selection" not in part.options:
        entries = entries_on(options.get("selection"), data.paid)
        selects = declared(booking.method).selects
        if sets_factors(entries) and (is_other_basis or "factors" not in selects):
            yield "selection.factors"
        if "average" not in selects and any(e.average not in (None, "volume") for e in entries):
            yield "selection.average"
    tails = entries_on(tail_entries(options.get("tail")), data.paid)
    if any(tail.factor != 1 for tail in tails) and "tail" not in booking.options:
        yield "tail"
    if options.get("pattern") is not None and "pattern" not in booking.options:
        yield "pattern"


def of_net(gross: Data, net: Data, booking: Booking, margin: np.ndarray) -> Booking:
    """The gross booking in the net triangle's terms. margin: by line, as `departed` takes it."""
    return _carrier(gross, net, booking, margin).booking(booking, booking)


def with_net_judgement(booking: Booking, judgement: NetJudgement, net: Data) -> Booking:
    """The net triangle's own judgement, on top of what is carried from the gross one."""
    if judgement.pattern is not None:
        kept = {k: v for k, v in booking.options.items() if k not in ("selection", "tail")}
        return replace(booking, options=kept | judgement.options, pattern_from={})
    options = typed_options(booking)
    carried = {"selection": options.get("selection"), "tail": tail_entries(options.get("tail"))}
    for name, own in (("selection", judgement.selections), ("tail", judgement.tails)):
        if entries := entries_on(own, net.paid):
            options[name] = [*entries_on(carried[name], net.paid), *entries]
    return replace(booking, options=options)


def with_judgement_of_other_net(
    booking: Booking, judgement: NetJudgement, net: Data, other: Data, of_other: Booking
) -> Booking:
    """The same for a triangle under other terms than those that the judgement was stated for.

    of_other: the booking that is carried from the gross triangle to that `other` one.
    """
    carrier = _carrier(other, net, booking, np.ones(len(net.paid.lines)))
    if judgement.pattern is not None:
        pattern = carrier.pattern(judgement.pattern, booking)
        return with_net_judgement(booking, NetJudgement(pattern=pattern), net)
    entries = entries_on(judgement.selections, net.paid)
    rules = [replace(entry, factors=None) for entry in entries]
    if sets_factors(entries):
        before = carrier.judged_steps(
            with_net_judgement(of_other, replace(judgement, selection=rules), other)
        )
        after = carrier.judged_steps(with_net_judgement(of_other, judgement, other))
        steps = {
            line: JudgedSteps(_in_effect(before.get(line), found), found.judged)
            for line, found in after.items()
        }
        rules += carrier.departures(steps)
    return with_net_judgement(booking, replace(judgement, selection=rules), net)


def _in_effect(before: JudgedSteps | None, after: JudgedSteps) -> np.ndarray:
    """The factors without the net triangle's own judgement."""
    return after.own if before is None else before.judged
