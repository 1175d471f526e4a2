"""A fit of incurred amounts as a reserve, and when that reserve is paid."""

from dataclasses import replace

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, at_age, divide, previous, product_after
from reserving_lib._development.cells import Cells
from reserving_lib._development.link_ratios import LinkRatios
from reserving_lib._development.tail import ChosenTails
from reserving_lib._results.carried import cells_for, shares, widened, with_payments
from reserving_lib._results.fit import Development, Fit
from reserving_lib._triangles.triangle import Triangle, provenance, with_provenance

# The payments' tail continues the pace of the last so many years of age.
_PACE_YEARS = 3
# The least share of what is outstanding that a year pays, and the most years that are laid out.
_SLOWEST_PACE = 0.05
_LONGEST_YEARS = 50
# The tail ends once all but this share of it is paid. Its last period takes the rest.
_LEFT_OVER = 0.01
_ALL_PAID = 1 - 1e-9


def matching(paid: Triangle, incurred: Triangle | None, name: str) -> Triangle:
    """The incurred triangle in the order of the paid one's lines, once it has the same cells."""
    if incurred is None:
        raise ReservingError(f"{name} needs the incurred triangle")
    if len(paid.lines) > 1 or len(incurred.lines) > 1:
        incurred = incurred.select(paid.lines)
    for axis in ("origins", "ages"):
        ours = getattr(paid, axis)
        theirs = getattr(incurred, axis)
        if ours != theirs:
            raise ReservingError(
                f"the paid triangle has {len(ours)} {axis} from {ours[0]} to {ours[-1]}, and the "
                f"incurred one {len(theirs)} from {theirs[0]} to {theirs[-1]}"
            )
    names = dict(zip(incurred.lines, paid.lines, strict=True))
    patterns = incurred.monthly_pattern
    incurred = replace(
        incurred,
        lines=paid.lines,
        calendar=paid.calendar,
        monthly_pattern=patterns and {names[line]: found for line, found in patterns.items()},
    )
    incurred = with_provenance(incurred, remarks=provenance(paid).remarks)
    paid_cells = Cells(paid)
    incurred_cells = Cells(incurred)
    differs = paid_cells.latest_age != incurred_cells.latest_age
    differs |= paid_cells.present != incurred_cells.present
    if differs.any():
        line, origin = np.argwhere(differs)[0]
        raise ReservingError(
            f"line {paid.lines[line]!r}, origin {paid.origins[origin]}: the latest paid and "
            "incurred amounts are not of the same age"
        )
    return incurred


def paid_pattern(cells: Cells) -> Array:
    """(lines, ages): the plain chain ladder's cumulative shares, which only time payments."""
    ratios = LinkRatios(cells)
    factor = ratios.factor
    if cells.borrowing.any() and (steps := ChosenTails(cells.triangle, None).steps(cells, factor)):
        factor = factor * steps.factor
    inverse_factor = divide(1.0, factor.clip(0), 1.0)
    # Where every origin starts from nothing there is no factor, but the share before is 0.
    inverse_factor[(ratios.volume == 0) & (ratios.from_zero > 0)] = 0.0
    return product_after(inverse_factor)


def from_incurred(model: Fit, paid: Triangle) -> Fit:
    """A fit of incurred amounts as a reserve: its ultimate less what is paid."""
    incurred = model.cells.triangle
    age = model.cells.latest_age
    case_reserves = np.nan_to_num(at_age(incurred.cumulative - paid.cumulative, age))
    # What a tail adds is not incurred before the tail's own years, and so is not paid before them.
    is_tail = model.cells.in_tail & ~model.cells.borrowing[:, None] & (not model.cells.has_pattern)
    in_tail = np.nan_to_num(model.payments) * is_tail[:, None]
    reserve = case_reserves + model.reserve - in_tail.sum(axis=2)
    paid_cells = Cells(paid, None, ChosenTails(paid, None).periods)
    patterns = _with_tails(paid_cells, paid_pattern(paid_cells), np.nan_to_num(reserve))
    tail_periods = np.array([len(pattern) - 1 for pattern in patterns]) - paid_cells.last_age
    cells = cells_for(paid, [model], case_reserves != 0, tail_periods)
    pattern = np.stack([1 - widened(1 - pattern, cells.shape[2]) for pattern in patterns])
    message = (
        "the incurred amounts are developed; the reserve is their ultimate less what is paid, "
        "and falls due as the paid chain ladder's does, and past its last age at the same pace"
    )
    cells.notes.add("info", "incurred_basis", message)
    cumulative = pattern[:, None] * (1.0 if cells.earned is None else cells.earned)
    timing = shares(cells, cumulative - previous(cumulative))
    in_tail = widened(in_tail, cells.shape[2])
    fit = with_payments(model, cells, reserve[..., None] * timing + in_tail)
    before_tail = (cells.latest * cells.sign[:, None] + np.nan_to_num(reserve)).sum(axis=1)
    tail = divide(in_tail.sum(axis=1), before_tail[:, None]).cumsum(axis=1)
    fit.development = Development(divide(pattern + tail, 1 + tail[:, -1:], 1.0))
    fit.incurred = incurred
    fit.of_incurred = model
    return fit


def _with_tails(cells: Cells, pattern: Array, reserve: Array) -> list[Array]:
    """Each line's paid shares of the booked ultimate, continued until all is paid.

    The oldest origins show what share is paid by the last age. The rest runs off geometrically, at
    the pace at which the last years of age paid what was then outstanding.
    """
    patterns = []
    span = _PACE_YEARS * cells.per_year
    for line, last in enumerate(cells.final_age):
        own = pattern[line, : last + 1]
        reached = own[cells.latest_age[line].clip(max=last)]
        oldest = cells.present[line] & (cells.latest_age[line] > cells.last_age[line] - span)
        ultimate = cells.latest[line] + reserve[line] * cells.sign[line]
        paid_share = divide(
            cells.latest[line, oldest].sum(), (ultimate * reached)[oldest].sum(), 1.0
        )
        at_last_age = cells.present[line] & (cells.latest_age[line] == cells.last_age[line])
        # The oldest origin's own reserve needs a tail, even if the next ones' say otherwise.
        oldest_share = divide(
            cells.latest[line, at_last_age].sum(), (ultimate * reached)[at_last_age].sum(), 1.0
        )
        if not paid_share < _ALL_PAID:
            paid_share = oldest_share
        if not 0 <= paid_share < _ALL_PAID:
            patterns.append(own)
            continue
        last_shares = np.append(0.0, own * paid_share)[-span - 1 :]
        pace = float(divide(last_shares[-1] - last_shares[0], (1 - last_shares[:-1]).sum()))
        still_unpaid = np.clip(1 - pace, 1e-9, (1 - _SLOWEST_PACE) ** (1 / cells.per_year))
        periods = min(
            np.ceil(np.log(_LEFT_OVER) / np.log(still_unpaid)), _LONGEST_YEARS * cells.per_year
        )
        tail = 1 - (1 - paid_share) * still_unpaid ** np.arange(1, periods)
        patterns.append(np.concatenate([own * paid_share, tail, [1.0]]))
    return patterns
