"""One fit from a main method, methods by origin with their weights, and adjustments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._booking.entries import Adjustment, Override
from reserving_lib._booking.mixed_errors import MixedErrors, WeightedFit
from reserving_lib._development.cells import Cells
from reserving_lib._development.judgement import described
from reserving_lib._results.carried import cells_for, shares, widened, with_payments
from reserving_lib._results.fit import Fit

_ROUNDING = 1e-9
# An origin whose own reserve is under this share of its adjustment cannot say when that is paid.
_SETTLED = 0.01


@dataclass(frozen=True)
class Overridden:
    override: Override
    origins: Mask
    fit: Fit


def origins_of(override: Override, cells: Cells) -> Mask:
    if override.newest:
        newer = np.cumsum(cells.present[:, ::-1], axis=1)[:, ::-1]
        return cells.present & (newer <= override.newest)
    if override.origins is None:
        return cells.present
    names = cells.triangle.origins
    wanted = [_position(names, name, "origin", "by_origin") for name in override.origins]
    return cells.present & np.isin(np.arange(len(names)), wanted)


def _position(names: Sequence[str], name: object, kind: str, place: str) -> int:
    if str(name) not in names:
        raise ReservingError(f"{place}: {unknown(kind, str(name), names)}")
    return names.index(str(name))


def mixed(
    main: Fit, basis: str, overrides: Sequence[Overridden], adjustments: Sequence[Adjustment]
) -> Fit:
    """basis: the main method's."""
    fits = [main, *(each.fit for each in overrides)]
    weights = _weights(main, overrides)
    places = [_place(entry, main.cells) for entry in adjustments]
    added: Array = np.zeros_like(main.reserve)
    for entry, place in zip(adjustments, places, strict=True):
        added[place] += entry.amount

    cells = cells_for(main.cells.triangle, fits, added != 0)
    payments = np.zeros(cells.shape)
    cut_off = np.zeros_like(cells.present)
    for fit, weight in zip(fits, weights, strict=True):
        payments += weight[..., None] * widened(np.nan_to_num(fit.payments), cells.shape[2])
        cut_off |= np.array(fit.cut_off) & (weight > 0)
    for each, weight in zip(overrides, weights[1:], strict=True):
        cells.has_pattern |= (each.fit.model or each.fit).cells.has_pattern
        cells.notes.add("info", "by_origin", described(each.override), origins=each.origins)
        cells.notes.adopt(each.fit.cells.notes, (weight > 0).any(axis=1))
        _note_borrowed_errors(cells, main, each, weight)
    for entry, (line, _) in zip(adjustments, places, strict=True):
        cells.notes.add("warning", "adjustment", described(entry), lines=cells.notes.only(line))
    profile = payments * cells.sign[:, None, None]
    message = (
        "the origin has next to nothing left to pay, so its adjustment is taken to be paid "
        "soon. Book claims that are paid later, such as latent ones, in the portfolio's items, "
        "and a margin in its margin"
    )
    is_settled = profile.clip(0).sum(axis=2) < _SETTLED * np.abs(added)
    cells.notes.add("warning", "adjustment_on_settled", message, origins=is_settled)
    payments += added[..., None] * shares(cells, profile)

    reason = None
    if adjustments and main.uncertainty.split:
        reason = "the errors leave out the adjustments"
    booked = with_payments(main, cells, payments, reason)
    if (weights[0] < 1).any():
        parts = [WeightedFit(fit, weight) for fit, weight in zip(fits, weights, strict=True)]
        booked.uncertainty = MixedErrors(parts, booked.uncertainty.reason)
        booked.without_dependence = None
        booked.prior = _prior(parts)
    choices = [(main.method, basis), *((o.override.method, o.override.basis) for o in overrides)]
    booked.adjustment = added
    booked.cut_off = cut_off
    booked.booked_from = list(zip(fits, weights, strict=True))
    booked.origin_method = _names(choices, weights)
    return booked


def _weights(main: Fit, overrides: Sequence[Overridden]) -> Array:
    """(fits, lines, origins). What the weighted methods leave goes to the last without a weight."""
    weights = np.zeros((1 + len(overrides), *main.reserve.shape))
    takes_the_rest = np.zeros(main.reserve.shape, dtype=int)
    for number, each in enumerate(overrides, start=1):
        if each.override.weight is None:
            weights[:, each.origins] = 0.0
            takes_the_rest[each.origins] = number
        else:
            weights[number, each.origins] = each.override.weight
    rest = 1 - weights.sum(axis=0)
    if (above_one := rest < -_ROUNDING).any():
        line, origin = np.argwhere(above_one)[0]
        triangle = main.cells.triangle
        raise ReservingError(
            f"by_origin: the weights of line {triangle.lines[line]!r}, origin "
            f"{triangle.origins[origin]} add up to {1 - rest[line, origin]:g}, which is more than 1"
        )
    np.put_along_axis(weights, takes_the_rest[None], rest * (rest > _ROUNDING), axis=0)
    return weights


def _place(entry: Adjustment, cells: Cells) -> tuple[int, int]:
    triangle = cells.triangle
    if entry.line is None and len(triangle.lines) > 1:
        raise ReservingError(f"the adjustment for {entry.reason!r} needs a line")
    line = _position(triangle.lines, entry.line or triangle.lines[0], "line", "adjustments")
    origin = _position(triangle.origins, entry.origin, "origin", "adjustments")
    if not cells.present[line, origin]:
        raise ReservingError(f"adjustments: line {entry.line!r} has no origin {entry.origin}")
    return line, origin


def _note_borrowed_errors(cells: Cells, main: Fit, each: Overridden, weight: Array) -> None:
    theirs = each.fit.uncertainty
    ours = main.uncertainty
    if theirs.total is None and ours.total is not None:
        lack = "no errors, so it takes the chain ladder's coefficient of variation"
    elif theirs.cdr is None and ours.cdr is not None:
        lack = "no one-year error, so it takes the chain ladder's share of the whole error"
    else:
        return
    message = f"{each.override.method} has {lack}"
    cells.notes.add("warning", "errors_borrowed", message, origins=weight > 0)


def _prior(parts: Sequence[WeightedFit]) -> Array | None:
    """The mean of the priors that are booked."""
    known = [(part.fit.prior, part.weight) for part in parts if part.fit.prior is not None]
    if not known:
        return None
    weighted = sum(prior * weight for prior, weight in known)
    return divide(weighted, sum((prior > 0) * weight for prior, weight in known))


def _names(choices: Sequence[tuple[str, str]], weights: Array) -> np.ndarray:
    """By (line, origin): a method's name, or a sum such as 0.5 chain_ladder + 0.5 cape_cod."""
    mixes, position = np.unique(weights.reshape(len(weights), -1), axis=1, return_inverse=True)

    def name(mix: Array) -> str:
        if (mix > 0).sum() == 1:
            return choices[int(mix.argmax())][0]
        terms = []
        for weight, (method, basis) in zip(mix, choices, strict=True):
            if weight:
                suffix = " (incurred)" if basis == "incurred" else ""
                terms.append(f"{weight:.3g} {method}{suffix}")
        return " + ".join(terms)

    return np.array(list(map(name, mixes.T)), dtype=object)[position].reshape(weights.shape[1:])
