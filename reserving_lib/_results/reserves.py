"""The tables of reserves, of cash flows and of the CDR's run-off."""

import math
from typing import Any

import numpy as np

from reserving_lib._base.arrow import TOTAL, Table, labels, stack, table, whole
from reserving_lib._results.fit import Fit
from reserving_lib._results.plausibility import note_implausible
from reserving_lib._results.rows import Rows
from reserving_lib._results.uncertainty import Levels, root


def reserves(fit: Fit) -> Table:
    cells = fit.cells
    variances = fit.uncertainty.variances
    if (msep := variances("total")) is not None:
        _note_overflow(fit, msep)
    cdr = variances("cdr")
    note_implausible(fit, (msep, cdr))
    rows = Rows(fit)
    latest = rows.amounts(cells.nominal_latest)
    reserve = rows.estimates(fit.reserve)
    booked: dict[str, Any] = {}
    if (case := fit.case_reserves) is not None:
        booked["case_reserve"] = rows.amounts(case)
        booked["ibnr"] = reserve - booked["case_reserve"]
    if fit.adjustment is not None and fit.origin_method is not None:
        booked["adjustment"] = rows.amounts(fit.adjustment)
        names, position = np.unique(fit.origin_method, return_inverse=True)
        position = position.reshape(fit.adjustment.shape)[rows.line, rows.origin]
        total = (rows.line == TOTAL) | (rows.origin == TOTAL)
        booked["origin_method"] = labels(names.tolist(), np.where(total, TOTAL, position))
    return table(
        **rows.keys(),
        latest=latest,
        ultimate=latest + reserve,
        reserve=reserve,
        process_se=rows.errors(variances("process")),
        estimation_se=rows.errors(variances("estimation")),
        se=rows.errors(msep),
        cdr_se=rows.errors(cdr),
        note=rows.notes(),
        **booked,
    )


def _note_overflow(fit: Fit, msep: Levels) -> None:
    notes = fit.cells.notes
    broken = ~np.isfinite(msep.origin.sum(axis=1))
    notes.add("no_errors", "overflow", "the MSEP is not finite", lines=broken & ~notes.no_errors)


def cashflows(fit: Fit) -> Table:
    """Expected payments by line and period ahead; the totals over periods are the reserves."""
    cells = fit.cells
    rows = Rows(fit)
    lines = cells.shape[0]
    horizon = cells.horizon
    payments = cells.by_period(fit.payments).sum(axis=1)
    payments = np.vstack([payments, payments.sum(axis=0)])
    variances = fit.uncertainty.cashflow_variances()
    errors = np.full(payments.shape, np.nan) if variances is None else root(variances)
    totals = rows.origin == TOTAL
    total_errors = rows.errors(fit.uncertainty.variances("total"))[totals]
    errors[np.isnan(total_errors)] = np.nan
    line = np.append(np.arange(lines), TOTAL)
    return table(
        line=labels(cells.triangle.lines, line.repeat(horizon + 1)),
        periods_ahead=whole(np.tile(np.append(np.arange(1, horizon + 1), TOTAL), lines + 1)),
        payments=np.column_stack([payments, rows.estimates(fit.reserve)[totals]]).ravel(),
        se=np.column_stack([errors, total_errors]).ravel(),
    )


def cdr_runoff(fit: Fit) -> Table:
    """For each future year, the reserve expected at its start and the error of its CDR."""
    cells = fit.cells
    rows = Rows(fit)
    years = fit.uncertainty.cdr_years()
    keys = rows.keys()
    parts = []
    for year in range(max(1, math.ceil(cells.horizon / cells.per_year))):
        unpaid = (fit.payments * (cells.periods > year * cells.per_year)).sum(axis=2)
        parts.append(
            table(
                **keys,
                years_ahead=np.full(len(rows.line), year + 1),
                opening_reserve=rows.estimates(unpaid),
                cdr_se=rows.errors(None if years is None else next(years)),
            )
        )
    return stack(parts)
