"""The command that applies a method to a file."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from reserving_jobs._cli import curve_flags, method_flags
from reserving_jobs._cli.output import FORMATS, check_figure, print_table
from reserving_lib import (
    ReservingError,
    Result,
    RiskOptions,
    checked,
    discount,
    risk,
)
from reserving_lib._internal import fit_triangles, some

log = logging.getLogger("reserving")
_WITH_TOTALS = ("reserves", "cashflows", "cdr_runoff", "quantiles", "discounted", "risk")
_MOST_WARNINGS = 10


def register(commands: argparse._SubParsersAction) -> None:
    fit = commands.add_parser("fit", help="apply a method to the triangles in a file")
    fit.add_argument("file", metavar="FILE")
    fit.add_argument(
        "--method", default="chain_ladder", metavar="NAME", help="see: reserving methods"
    )
    tables = ", ".join((*Result.TABLES, "discounted", "risk"))
    fit.add_argument("--table", default="reserves", metavar="NAME", help=tables)
    fit.add_argument("--format", choices=FORMATS, default="table")
    fit.add_argument("--plot", metavar="FILE", help="also draw the table, as .png, .svg or .pdf")
    fit.add_argument("--report", metavar="FILE", help="also write a report, as .html or .xlsx")
    curve_flags.add(fit)
    method_flags.add_inputs(fit)
    fit.set_defaults(run=_fit)


def _fit(arguments: argparse.Namespace) -> None:
    settings = method_flags.parse_settings(arguments.set)
    risk_options = checked(settings.pop("risk", {}), RiskOptions, "risk")
    chosen = method_flags.for_files(arguments, arguments.method, settings)
    curve_flags.check(arguments)
    if arguments.table == "loss_ratios" and not arguments.exposure:
        raise ReservingError("--table loss_ratios needs --exposure FILE, with a column 'volume'")
    shows_loss_ratios = arguments.table == "loss_ratios" or arguments.report
    if arguments.exposure and not chosen.takes_exposure and not shows_loss_ratios:
        log.warning("%s uses no exposure, so %s is ignored", arguments.method, arguments.exposure)
    if arguments.incurred and not chosen.uses_incurred:
        log.info("the paid amounts are developed; --set basis=incurred develops the incurred")
    counts = method_flags.counts_of(arguments, [chosen])
    fitted = fit_triangles(chosen, *method_flags.inputs_of(arguments), counts, risk_options)
    result = fitted.booked
    curve = curve_flags.curve_of(arguments, result.triangle.calendar.valuation_date)
    if arguments.table == "discounted":
        if not curve:
            raise ReservingError("--table discounted needs --yield-curve FILE")
        table = discount(result, curve)
    elif arguments.table == "risk":
        table = risk(result, curve, **vars(risk_options))
    else:
        table = result.table(arguments.table)
    if arguments.table == "loss_ratios" and not table.num_rows:
        raise ReservingError(f"{arguments.exposure} has no volume for the triangle's origins")
    _warn(result, arguments.table)
    if arguments.plot:
        check_figure(arguments.plot)
        result.plot(arguments.table).savefig(arguments.plot, dpi=130)
    if arguments.report:
        from reserving_jobs._report.pack.of_fit import fit_pack
        from reserving_jobs._report.write import write_file

        name = Path(arguments.file).name
        recorded = {"method": arguments.method} | settings
        write_file(fit_pack(name, fitted, curve, recorded), arguments.report)
    print_table(table, arguments.format, totals=arguments.table in _WITH_TOTALS)


def _warn(result: Result, table: str) -> None:
    notes = result.table("notes").to_pylist()
    for note in notes:
        if (note["severity"], note["code"]) == ("info", "file"):
            log.info("%s", note["message"])
    if table == "notes":
        return
    notes = [note for note in notes if note["severity"] != "info"]
    notes.sort(key=lambda note: (note["severity"] == "warning", note["code"] != "implausible"))
    # How the file was read bears on every figure, so no other warning may crowd it out.
    notes.sort(key=lambda note: note["code"] != "file")
    for note in notes[:_MOST_WARNINGS]:
        prefix = f"line {note['line']!r}: " if note["line"] else ""
        if note["code"] == "implausible":
            prefix += "implausible: "
        cells = f" ({some(note['cells'].split(', '))})" if note["cells"] else ""
        log.warning("%s%s%s", prefix, note["message"], cells)
    if len(notes) > _MOST_WARNINGS:
        log.warning("%s more notes: see --table notes", len(notes) - _MOST_WARNINGS)
