"""The tables of a portfolio's parts."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pyarrow as pa

from reserving_lib._booking.fitted import fits_table
from reserving_lib._booking.parts import part_correlations
from reserving_lib._ledger.notes import Note
from reserving_lib._methods.table import declared
from reserving_lib._portfolio.accident_months import uneven_notes
from reserving_lib._portfolio.events import has_ultimate
from reserving_lib._portfolio.fitting import Fitted, FittedPart, takes_prior
from reserving_lib._portfolio.tables.results import triangle_table, with_constants
from reserving_lib._results.result import fit_of
from reserving_lib._terms.parts import REST

_AMOUNTS = ("latest", "ultimate", "reserve", "case_reserve", "se", "cdr_se")


def part_tables(fitted: Fitted) -> dict[str, pa.Table]:
    """The reserves and triangles by part. Without parts, the views show everything as `rest`."""
    if not fitted.parts:
        return {}
    has_cases = fitted.incurred is not None
    rows = [_by_origin(name, part, has_cases) for name, part in fitted.fitted_parts.items()]
    triangles = [
        with_constants(triangle_table(fitted, part), part=name)
        for part, name in enumerate(fitted.parts)
    ]
    return {
        "reserves_by_part": pa.concat_tables(rows, promote_options="default"),
        "triangles_by_part": pa.concat_tables(triangles),
        "factors_by_part": _of_each_part(fitted, "factors"),
        "parameters_by_part": _of_each_part(fitted, "parameters"),
    }


def _of_each_part(fitted: Fitted, table: str) -> pa.Table:
    parts = fitted.fitted_parts.items()
    return pa.concat_tables(with_constants(p.result.table(table), part=name) for name, p in parts)


def what_was_fitted(fitted: Fitted, reserves: pa.Table) -> pa.Table:
    return fits_table({name: part.settings for name, part in fitted.fitted_parts.items()}, reserves)


def component_tables(fitted: Fitted) -> dict[str, pa.Table]:
    """What `blend` says of itself, in each part that it is the method of."""
    tables = {}
    for published, own in (("components", "components"), ("blend_record", "record")):
        rows = [
            with_constants(part.result.table(own), part=name)
            for name, part in fitted.fitted_parts.items()
            if own in part.result.tables
        ]
        if rows:
            tables[published] = pa.concat_tables(rows)
    return tables


def _by_origin(name: str, each: FittedPart, has_cases: bool) -> pa.Table:
    """A line that has no amounts in the part has a reserve of 0, even if the method gave none."""
    rows = each.result.by_origin()
    columns = {n: rows[n] for n in ("line", "origin", *_AMOUNTS) if n in rows.column_names}
    if not has_cases:
        columns.pop("case_reserve", None)
    columns["reserve"] = rows["reserve"].fill_null(0.0)
    columns["ultimate"] = pa.array(rows["latest"].to_numpy() + columns["reserve"].to_numpy())
    return with_constants(pa.table(columns), part=name, part_method=each.settings.method)


def part_notes(fitted: Fitted) -> Iterator[Note]:
    assert fitted.split is not None
    yield from fitted.split.notes
    for name, each in fitted.as_written.fitted_parts.items():
        yield from uneven_notes(fitted, each.result, name if fitted.parts else None)
    if not fitted.parts:
        return
    yield Note("info", "parts", f"the parts' errors are joined with {_correlations(fitted)}")
    sharing = []
    for name, each in fitted.fitted_parts.items():
        if has_ultimate(each.settings, fitted.paid):
            continue
        triangles = [triangle for triangle in fitted.parts[name] if triangle]
        if name != REST and not any(np.nan_to_num(t.cumulative).any() for t in triangles):
            message = f"part {name!r} has no amounts yet, so its reserve says little"
            yield Note("warning", "part_empty", message)
        if declared(each.settings.method).holds_only_known_claims and not fitted.has_case_reserves:
            message = (
                f"part {name!r} does not develop, and there are no case reserves: it is taken as "
                "paid in full"
            )
            yield Note("warning", "part_paid_in_full", message)
        part = fitted.portfolio.parts.get(name)
        if takes_prior(each.settings) and not (part and "loss_ratio" in part.options):
            sharing.append(repr(name))
    if len(sharing) > 1:
        message = f"the parts {', '.join(sharing)} share each line's prior as they do its ultimate"
        yield Note("info", "prior_shared", message)


def _correlations(fitted: Fitted) -> str:
    """In words. A pair's default differs between lines if a part is salvage in only some."""
    fits = {name: fit_of(part.result) for name, part in fitted.fitted_parts.items()}
    matrices = part_correlations(fits, fitted.portfolio.part_correlation)
    pairs = {
        f"{name!r} and {other!r}": " or ".join(f"{each:g}" for each in np.unique(matrices[:, p, q]))
        for (p, name), (q, other) in combinations(enumerate(fits), 2)
    }
    if len(values := set(pairs.values())) == 1:
        return f"a correlation of {values.pop()}"
    return "correlations of " + "; ".join(f"{value} for {pair}" for pair, value in pairs.items())
