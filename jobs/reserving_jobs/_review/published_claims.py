"""The claims behind a cell of a published run, without a review's session."""

from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._judgement.runs import current_config
from reserving_jobs._publishing.history import published_warehouse
from reserving_jobs._review.claims import cell_claims
from reserving_jobs._review.portfolio import CellClaims, Place, TriangleCell
from reserving_jobs._storage.files import Extracted
from reserving_jobs._storage.ledger import kept_ledger
from reserving_jobs._storage.run import runs_folder
from reserving_jobs._warehouse import published
from reserving_lib import ReservingError
from reserving_lib._internal import REST, StoredSettings, value


def published_claims(config: Config, day: date, place: Place, cell: TriangleCell) -> CellClaims:
    name = place.portfolio
    config.selected([name])
    with published_warehouse(config) as database:
        runs = published.read(database, "runs", is_current=True, valuation_date=day, portfolio=name)
    if not runs.num_rows:
        raise ReservingError(f"portfolio {name!r} is not published on {day}")
    (run,) = runs.to_pylist()
    folder = runs_folder(config) / run["run_id"]
    terms, ledger = StoredSettings.read(run["configuration"]).terms, kept_ledger(folder)
    if terms is None or ledger is None:
        raise ReservingError(f"the inputs of run {run['run_id']} are not in {folder}: close again")
    if place.line not in terms.portfolio.lines:
        raise ReservingError.unknown("line", place.line, terms.portfolio.lines)
    if place.part not in (parts := [REST, *terms.portfolio.parts]):
        raise ReservingError.unknown("part", place.part, parts)
    config = current_config(config, day)
    # The source is read by the run's own settings, whatever has been changed since.
    config = config.changed(portfolios={**config.portfolios, name: terms.portfolio})
    data = value(ledger, terms, day).fitted
    may_repeat = Extracted.read(folder).ids_may_repeat
    return cell_claims(config, data, place, cell, ids_may_repeat=may_repeat)
