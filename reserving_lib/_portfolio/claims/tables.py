"""The tables of the reserve by claim, and the split of the IBNR that goes with them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.types import HALF_A_CENT, Array, divide
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.notes import Note
from reserving_lib._methods.table import declared
from reserving_lib._portfolio.accident_months import developed
from reserving_lib._portfolio.claims.shares import VALUED, ClaimGroup, claim_groups, valued_claims
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.tables.ibnr_split import ibnr_tables
from reserving_lib._portfolio.tables.results import places_of
from reserving_lib._results.result import fit_of

_LISTED = 20
_CLAIM = ["line", "origin", "claim_id"]
_AMOUNTS = ["paid", "case_reserve", "reserve"]
Tables = tuple[dict[str, pa.Table], list[Note]]


def open_claims(fitted: Fitted) -> pa.Table | None:
    """The rows of `valued_claims`, of all parts. None unless a model of single claims is booked."""
    if not fitted.portfolio.rests_on_claims or fitted.claim_sums is None:
        return None
    batches = [batch for group in claim_groups(fitted) for batch in valued_claims(fitted, group)]
    return pa.concat_tables([VALUED.empty_table(), *batches])


def by_claim_tables(ledger: Ledger, fitted: Fitted, claims: pa.Table | None) -> Tables:
    """`claims` are the `open_claims`. Without them there is at most the split of the IBNR."""
    if claims is None:
        return ibnr_tables(ledger, fitted)
    tables, notes = _split(ledger, fitted, claim_groups(fitted))
    claims = claims.drop_columns("segment")
    if fitted.parts or fitted.conversion.factors:
        claims = _merged(claims)
    split = tables["ibnr_split"]
    unreported = np.zeros(fitted.paid.cumulative.shape[:2])
    unreported[places_of(split, fitted.paid)] = np.nan_to_num(split["pure_ibnr"].to_numpy())
    rows = claims.select(_CLAIM + _AMOUNTS)
    rows = pa.concat_tables([rows, _of_no_claim(fitted, rows, unreported)])
    tables["claim_reserves"] = _named(rows, fitted)
    if (gaps := _gaps(claims, len(fitted.paid.lines))).num_rows:
        tables["case_reserve_gaps"] = _named(gaps, fitted)
    return tables, notes


def _split(ledger: Ledger, fitted: Fitted, groups: Sequence[ClaimGroup]) -> Tables:
    """A part on another method is split by its report dates, or else as the modelled claims are."""
    own: dict[str, np.ndarray] = {}
    for group in groups:
        if group.model is not None:
            # Only their sum is published, so the first part may stand for the group.
            first, *others = sorted(group.parts, key=lambda name: not _is_modelled(fitted, name))
            own |= {first: group.unreported} | dict.fromkeys(others, 0 * group.reserve)
    tables, notes = ibnr_tables(ledger, fitted, own) if own else ({}, [])
    if tables and not tables["ibnr_split"]["pure_ibnr"].null_count:
        return tables, notes
    tables, notes = ibnr_tables(ledger, fitted, _in_proportion(fitted, groups, own))
    message = (
        "report dates do not split the parts that have another method, so they take the share of "
        "unreported claims that claim_runoff gives"
    )
    return tables, [*notes, Note("info", "ibnr_split_in_proportion", message)]


def _is_modelled(fitted: Fitted, part: str) -> bool:
    return declared(fitted.fitted_parts[part].settings.method).method.claims


def _in_proportion(
    fitted: Fitted, groups: Sequence[ClaimGroup], own: Mapping[str, Array]
) -> dict[str, Array]:
    unreported = np.nansum([group.unreported for group in groups], axis=0)
    modelled = np.sum([group.reserve * ~np.isnan(group.unreported) for group in groups], axis=0)
    share = divide(unreported, modelled).clip(0, 1)
    found = {}
    for name, part in fitted.fitted_parts.items():
        reserve = developed(part.result)
        guess = share * reserve
        if declared(part.settings.method).holds_only_known_claims:
            # Only an event's estimate leaves room for claims that are not yet known.
            cases = fit_of(part.result).case_reserves
            guess = np.minimum(guess, reserve - (0.0 if cases is None else cases)).clip(0)
        given = own.get(name, guess)
        found[name] = np.where(np.isnan(given), guess, given)
    return found


def _merged(claims: pa.Table) -> pa.Table:
    """One row for a claim that has amounts in several parts or currencies."""
    amounts = [*_AMOUNTS, "modelled"]
    sums = [(name, "sum") for name in amounts]
    groups = claims.group_by(["line", "claim_id"], use_threads=False)
    merged = groups.aggregate([("origin", "min"), *sums])
    names = {f"{name}_sum": name for name in amounts} | {"origin_min": "origin"}
    return merged.rename_columns(names)


def _of_no_claim(fitted: Fitted, claims: pa.Table, unreported: Array) -> pa.Table:
    """What each origin books beside its open and its unreported claims."""
    left = np.nan_to_num(fit_of(fitted.booked).reserve) - unreported
    place = claims["line"].to_numpy(), claims["origin"].to_numpy()
    np.subtract.at(left, place, claims["reserve"].to_numpy())
    # So that even a thousand origins leave out less than half a cent.
    line, origin = np.nonzero(np.abs(left) > HALF_A_CENT / 1000)
    rows = {"line": line, "origin": origin, "reserve": left[line, origin]}
    nulls = {name: pa.nulls(len(line)) for name in ("claim_id", "paid", "case_reserve")}
    return pa.table(rows | nulls).select(claims.column_names).cast(claims.schema)


def _gaps(claims: pa.Table, lines: int) -> pa.Table:
    """By the model's own reserve, which no hold or tail has scaled."""
    rows = claims.select([*_CLAIM, "paid", "case_reserve"])
    gap = pc.subtract(claims["modelled"], claims["case_reserve"])
    rows = rows.append_column("reserve", claims["modelled"]).append_column("gap", gap)
    rows = rows.append_column("size", pc.abs(gap))
    order = [("size", "descending"), ("claim_id", "ascending")]
    listed = []
    for line in range(lines):
        own = rows.filter((pc.field("line") == line) & (pc.field("size") > HALF_A_CENT))
        if own.num_rows:
            own = own.take(pc.select_k_unstable(own, _LISTED, order)).sort_by(order)
        listed.append(own.append_column("rank", pa.array(1 + np.arange(own.num_rows))))
    return pa.concat_tables(listed).drop_columns("size")


def _named(rows: pa.Table, fitted: Fitted) -> pa.Table:
    for name, labels in (("line", fitted.paid.lines), ("origin", fitted.paid.origins)):
        column = pa.array(labels, pa.string()).take(rows[name])
        rows = rows.set_column(rows.schema.get_field_index(name), name, column)
    return rows
