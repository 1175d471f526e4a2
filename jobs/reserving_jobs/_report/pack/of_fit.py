"""The pack of one fit."""

import json
from typing import Any

import pyarrow as pa

from reserving_jobs._report.pack.contents import Pack
from reserving_jobs._tables import BY_NAME, PUBLISHED, RUN_HISTORY, conform
from reserving_lib import YieldCurve
from reserving_lib._internal import (
    REST,
    VERSION,
    Discounting,
    Fitted,
    fit_tables,
    fits_table,
)


def fit_pack(name: str, fitted: Fitted, curve: YieldCurve | None, settings: dict[str, Any]) -> Pack:
    result = fitted.booked
    day = result.triangle.calendar.valuation_date
    keys = {"valuation_date": day, "portfolio": name, "method": result.method}
    results = fit_tables(fitted, None if curve is None else Discounting.on(curve))
    run = keys | {
        "status": "published",
        "configuration": json.dumps({"portfolio": settings}, default=str),
        "program_version": VERSION,
    }
    tables = {"runs": pa.Table.from_pylist([run], RUN_HISTORY.schema)}
    tables |= {
        table.name: conform(table, results[table.name], keys)
        for table in PUBLISHED
        if table.name in results
    }
    fits = fits_table({REST: fitted.portfolio}, tables["reserves"])
    tables["fits"] = conform(BY_NAME["fits"], fits, keys)
    pack = Pack(f"Claims reserves from {name}", day, tables, [], calendar=result.triangle.calendar)
    total = pack.figures(portfolio=name) | pack.one("risk", level="portfolio")
    pack.company = [total | {"currency": None, "portfolios": 1, "complete": True, "note": None}]
    return pack
