"""The tables of a portfolio's parts."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from reserving_jobs._valuation.notes import Note
from reserving_jobs._valuation.shape import triangle_table, with_constants
from reserving_jobs._valuation.value import Inputs, Valuation, takes_prior
from reserving_lib._internal import REST, fits_table

_AMOUNTS = ("latest", "ultimate", "reserve", "case_reserve", "se", "cdr_se")


def part_tables(inputs: Inputs) -> dict[str, pa.Table]:
    """The reserves and triangles by part. Without parts, the views show everything as `rest`."""
    if not inputs.parts:
        return {}
    has_cases = inputs.incurred is not None
    rows = [_by_origin(name, part, has_cases) for name, part in inputs.valued_parts.items()]
    triangles = [
        with_constants(triangle_table(*inputs.parts[name]), part=name) for name in inputs.parts
    ]
    return {
        "reserves_by_part": pa.concat_tables(rows, promote_options="default"),
        "triangles_by_part": pa.concat_tables(triangles),
    }


def what_was_fitted(inputs: Inputs, reserves: pa.Table) -> pa.Table:
    return fits_table({name: part.settings for name, part in inputs.valued_parts.items()}, reserves)


def component_tables(inputs: Inputs) -> dict[str, pa.Table]:
    rows = [
        with_constants(part.result.table("components"), part=name)
        for name, part in inputs.valued_parts.items()
        if "components" in part.result.tables
    ]
    return {"components": pa.concat_tables(rows)} if rows else {}


def _by_origin(name: str, valuation: Valuation, has_cases: bool) -> pa.Table:
    """A line that has no amounts in the part has a reserve of 0, even if the method gave none."""
    rows = valuation.result.by_origin()
    columns = {n: rows[n] for n in ("line", "origin", *_AMOUNTS) if n in rows.column_names}
    if not has_cases:
        columns.pop("case_reserve", None)
    columns["reserve"] = rows["reserve"].fill_null(0.0)
    columns["ultimate"] = pa.array(rows["latest"].to_numpy() + columns["reserve"].to_numpy())
    return with_constants(pa.table(columns), part=name, part_method=valuation.settings.method)


def part_notes(inputs: Inputs) -> Iterator[Note]:
    if not inputs.parts:
        return
    if inputs.split:
        yield from inputs.split.notes
    message = (
        f"the parts' errors are joined with a correlation of {inputs.portfolio.part_correlation:g}"
    )
    yield Note("info", "parts", message)
    sharing = []
    for name, valuation in inputs.valued_parts.items():
        triangles = [triangle for triangle in inputs.parts[name] if triangle]
        if name != REST and not any(np.nan_to_num(t.cumulative).any() for t in triangles):
            message = f"part {name!r} has no amounts yet, so its reserve says little"
            yield Note("warning", "part_empty", message)
        if valuation.settings.method == "no_development" and not inputs.has_case_reserves:
            message = (
                f"part {name!r} does not develop, and there are no case reserves: it is taken as "
                "paid in full"
            )
            yield Note("warning", "part_paid_in_full", message)
        part = inputs.portfolio.parts.get(name)
        if takes_prior(valuation.settings) and not (part and "loss_ratio" in part.options):
            sharing.append(repr(name))
    if len(sharing) > 1:
        message = f"the parts {', '.join(sharing)} share each line's prior as they do its ultimate"
        yield Note("info", "prior_shared", message)
