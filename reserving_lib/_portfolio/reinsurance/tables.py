"""The net and the ceded tables of a close."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._ledger.notes import Note
from reserving_lib._measures.discounting import Discounting
from reserving_lib._portfolio.fitting import Fitted, reserves
from reserving_lib._portfolio.reinsurance import flags
from reserving_lib._portfolio.reinsurance.as_if import AsIf
from reserving_lib._portfolio.reinsurance.ceded_column import NAME, net_of_column
from reserving_lib._portfolio.reinsurance.known_claims import event_notes
from reserving_lib._portfolio.reinsurance.programme import Net, net_of_treaties
from reserving_lib._portfolio.reinsurance.severities import severity_notes
from reserving_lib._portfolio.reinsurance.treaty_years import years_table
from reserving_lib._portfolio.tables.results import figure_tables, places_of, with_constants
from reserving_lib._results.result import Result

_ALSO_NET = ("msep", "cdr", "cashflows", "discounted", "risk")


def net_tables(
    fitted: Fitted, discounting: Discounting | None, *, with_figures: bool = True
) -> tuple[dict[str, pa.Table], list[Note], Net | None]:
    """The net tables, their notes, and what they are made of.

    A portfolio that cedes nothing has none, and its net views show its gross figures.
    with_figures: whether the errors, the cash flows and the risk are wanted too.
    """
    split = fitted.split
    assert split is not None
    if reserves(fitted.booked) is None:
        return {}, [], None
    has_column = split.ceded is not None or split.unreadable_ceded > 0
    if fitted.portfolio.reinsurance:
        net = net_of_treaties(fitted, split)
        tables, notes = _tables(fitted, net, discounting, with_figures)
        notes += [*event_notes(fitted), *severity_notes(fitted)]
        if has_column:
            message = f"the treaties are used, and not {NAME}"
            notes.append(Note("info", "ceded_amount_unused", message))
        return tables, notes, net
    if not has_column:
        message = f"the settings have {NAME}, and no payment has such an amount: nothing is ceded"
        unused = [Note("warning", "ceded_amount_absent", message)]
        return {}, unused if fitted.portfolio.ceded_amount else [], None
    try:
        net = net_of_column(fitted, split)
        return *_tables(fitted, net, discounting, with_figures), net
    except ReservingError as error:
        # The column is used without being asked for, so it must not hold the gross figures back.
        unknown = fitted.booked.by_origin().select(["line", "origin"])
        rows = with_constants(unknown, note=f"no net figures: {error}")
        return {"net_reserves": rows}, [Note("warning", "no_net", f"no net figures: {error}")], None


def net_fit_of(fitted: Fitted, part: str) -> Result | None:
    """The fit behind a part's rows of `net_factors`, without valuing the whole programme."""
    assert fitted.split is not None
    if not fitted.portfolio.reinsurance or reserves(fitted.booked) is None:
        _, _, net = net_tables(fitted, None, with_figures=False)
        return net.fits.get(part) if net else None
    as_if, position = AsIf(fitted, fitted.split), list(fitted.fitted_parts).index(part)
    chain = as_if.newest_chain(position)
    return as_if.result(chain, position) if chain else None


def _tables(
    fitted: Fitted, net: Net, discounting: Discounting | None, with_figures: bool
) -> tuple[dict[str, pa.Table], list[Note]]:
    gross_reserve = reserves(fitted.booked)
    net_reserve = reserves(net.result)
    if gross_reserve is None or net_reserve is None:
        failed = (row for row in net.result.by_line().to_pylist() if row["reserve"] is None)
        raise ReservingError(f"the net amounts cannot be valued: {next(failed)['note']}")
    doubts = flags.of_reserves(fitted.paid, gross_reserve, net_reserve - net.reshared)
    notes = [*net.notes, *doubts]
    gross = fitted.booked.by_origin()
    places = gross.select(["line", "origin"])

    def by_row(values: np.ndarray) -> np.ndarray:
        return values[places_of(places, fitted.paid)]

    ceded_latest = by_row(np.sum([each.latest for each in net.ceded.values()], axis=0))
    ceded_reserve = by_row(np.sum([each.reserve for each in net.ceded.values()], axis=0))
    latest = gross["latest"].to_numpy() - ceded_latest
    reserve = gross["reserve"].to_numpy() - ceded_reserve
    amounts = {"latest": latest, "ultimate": latest + reserve, "reserve": reserve}
    amounts |= {"ceded_latest": ceded_latest, "ceded_reserve": ceded_reserve}
    by_treaty = [
        _with(
            with_constants(places, treaty=name),
            ceded_latest=by_row(cession.latest),
            ceded_reserve=by_row(cession.reserve),
        )
        for name, cession in net.ceded.items()
    ]
    figures = figure_tables(net.result, discounting, fitted.portfolio.risk) if with_figures else {}
    tables = {f"net_{name}": figures[name] for name in _ALSO_NET if name in figures}
    tables["net_reserves"] = _with(places, **amounts, note=_row_notes(places, notes))
    if factors := [with_constants(fit.table("factors"), part=n) for n, fit in net.fits.items()]:
        tables["net_factors"] = pa.concat_tables(factors)
    tables["ceded_by_treaty"] = pa.concat_tables(by_treaty)
    if net.years:
        tables["treaty_years"] = years_table(net.years)
    return tables, notes


def _with(rows: pa.Table, **columns: np.ndarray | pa.Array) -> pa.Table:
    for name, values in columns.items():
        rows = rows.append_column(name, pa.array(values))
    return rows


def _row_notes(places: pa.Table, notes: Sequence[Note]) -> pa.Array:
    warnings = [note for note in notes if note.severity == "warning"]
    texts = [
        "; ".join(note.message for note in warnings if note.line in (None, line)) or None
        for line in places["line"].to_pylist()
    ]
    return pa.array(texts, pa.string())
