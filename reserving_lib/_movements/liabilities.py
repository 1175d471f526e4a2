"""The steps from the previous month's whole liability to this one's, by line and item."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from reserving_lib._base.arrow import table
from reserving_lib._movements.item_amounts import (
    CHANGED,
    CLAIMS,
    Moved,
    Steps,
    Stock,
    other_items,
    sums_by_step,
)
from reserving_lib._movements.item_discount import DISCOUNT_STEPS, discount_steps
from reserving_lib._movements.item_steps import claims_steps, item_steps
from reserving_lib._movements.item_terms import valued
from reserving_lib._movements.month import Month, Place
from reserving_lib._movements.scope import SCOPE_NOTE, comes_or_goes

# A smaller step of an item is what rounding leaves of no step.
_NOTHING = 1e-6
_AMOUNTS = ("gross", "ceded", "gross_discounted", "ceded_discounted")


def liability_movements(
    then: Month, now: Month, tables: Mapping[str, pa.Table], factor: float = 1.0
) -> pa.Table:
    """tables: the movements of the claims, which are those of the item `claims`.

    then: as it was published, but in today's currency, of which one unit of its own is `factor`.
    """
    lines: list[Place] = [(line, None) for line in tables["movements"]["line"].unique().to_pylist()]
    parts = [_claims(then, now, tables, lines)]
    if kinds := other_items(then, now):
        for name, moved in _items(then, now, tables, lines, factor).items():
            old, new = (Stock.of(month, name, kinds[name]) for month in (then, now))
            parts.append(_item(old, new, lines, moved))
    return pa.concat_tables(parts)


def _claims(
    then: Month, now: Month, tables: Mapping[str, pa.Table], lines: Sequence[Place]
) -> pa.Table:
    old, new = (Stock.of(month, CLAIMS, CLAIMS) for month in (then, now))
    steps = claims_steps(tables, lines)
    discount = {}
    if (published := tables.get("discounted_movements")) is not None:
        gross = sums_by_step(published, lines)
        discount = {step: np.stack([gross[step], np.zeros(len(lines))]) for step in DISCOUNT_STEPS}
        if "net_movements" in tables:
            for step, amounts in discount_steps(old, new, lines, steps).items():
                discount[step][1] = amounts[1]
    noted = tables.get("net_movements", tables["movements"])
    notes = dict(zip(noted["step"].to_pylist(), noted["note"].to_pylist(), strict=True))
    return _rows(old, lines, steps, discount, notes)


def _items(
    then: Month, now: Month, tables: Mapping[str, pa.Table], lines: list[Place], factor: float
) -> dict[str, Moved]:
    """A line that goes takes its items. One that comes brings them as they were a month before."""
    is_moved = comes_or_goes(lines, then, now)
    comes = is_moved & [line in now.settings.written["lines"] for line, _ in lines]
    comes &= now.table("reserves") is not None
    staying = item_steps(then, now, tables, lines, factor) if not is_moved.all() else {}
    before = valued(now, now.settings.terms, then.day) if comes.any() else None
    coming = item_steps(before, now, tables, lines, 1.0) if before else {}
    found = {}
    for name, kind in other_items(then, now).items():
        opening, closing = (Stock.of(month, name, kind).amounts(lines) for month in (then, now))
        steps: Steps = {CHANGED: np.zeros(opening.shape)}
        for moved, is_used in ((staying.get(name), ~is_moved), (coming.get(name), comes)):
            for step, amounts in moved.steps.items() if moved else ():
                steps[step] = steps.get(step, 0.0) + np.where(is_used, amounts, 0.0)
        if is_moved.any():
            rest = closing - opening - sum(steps.values())
            steps["change_of_scope"] = np.where(is_moved, rest, 0.0)
        notes = staying[name].notes if name in staying else {}
        found[name] = Moved(opening, closing, steps, {**notes, "change_of_scope": SCOPE_NOTE})
    return found


def _item(old: Stock, new: Stock, lines: Sequence[Place], moved: Moved) -> pa.Table:
    """Only the steps that it has. Where either month's amount is not known, no step is."""
    unknown = 0 * (moved.closing - moved.opening)
    steps = {step: amounts + unknown for step, amounts in moved.steps.items()}
    rows = _rows(old, lines, steps, discount_steps(old, new, lines, steps), moved.notes)
    amounts = np.abs([rows[name].to_numpy() for name in _AMOUNTS])
    is_shown = (amounts > _NOTHING).any(axis=0).reshape(-1, len(lines))
    # An item without any step keeps one row, which says whether it is unmoved or unknown.
    has_item = np.isin([line for line, _ in lines], [line for line, _ in old.places + new.places])
    is_shown[list(steps).index(CHANGED)] |= has_item & ~is_shown.any(axis=0)
    return rows.filter(is_shown.ravel())


def _rows(
    stock: Stock,
    lines: Sequence[Place],
    steps: Steps,
    discount: Steps,
    notes: Mapping[str, str | None],
) -> pa.Table:
    """A row for each step and line. Without a known discount, no discounted amount is known."""
    unknown = 0 * sum(discount.values()) if discount else np.nan
    nominal_unknown = 0 * sum(steps.values())
    nominal = [*steps.values(), *(nominal_unknown for _ in discount)]
    present = [amounts + unknown for amounts in (*steps.values(), *discount.values())]
    names = [step for step in (*steps, *discount) for _ in lines]
    columns: dict[str, np.ndarray] = {}
    for suffix, by_step in (("", nominal), ("_discounted", present)):
        # Adding 0.0 turns -0.0 into 0.0.
        gross, ceded = np.concatenate(by_step, axis=1) + 0.0
        columns |= {f"gross{suffix}": gross, f"ceded{suffix}": ceded, f"net{suffix}": gross - ceded}
    return table(
        line=pa.array([line for line, _ in lines] * len(nominal), pa.string()),
        item=pa.repeat(stock.name, len(names)),
        kind=pa.repeat(stock.kind, len(names)),
        step=pa.array(names, pa.string()),
        **columns,
        note=pa.array(map(notes.get, names), pa.string()),
    )
