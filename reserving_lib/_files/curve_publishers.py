"""What a publisher's file of yield curves means, though it does not say so."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from reserving_lib._base.errors import ReservingError
from reserving_lib._files.curve_layouts import is_across, years_of
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.sheet import Sheet

# EIOPA's other sheets are shocked, and the Bank of England's are forward rates or stop at 5 years.
_SPOT_SHEET = re.compile(r"RFR_spot_(no|with)_VA|\d\. +(nominal )?spot curve")
# EIOPA packs these beside its term structures.
COMPANIONS = re.compile(r"EIOPA_RFR_\d+_(PD_Cod|VA_portfolios|Qb_SW)", re.IGNORECASE)
_PAR = re.compile(r"\bpar ?(real )?(yield|rate|curve)|constant maturity|daily treasury")
_TREASURY_YEARS = {1, 2, 3, 5, 7, 10, 20, 30}
_SPOT = re.compile(r"\b(spot|zero)")


def spot_sheets(names: Sequence[str]) -> list[str]:
    return [name for name in names if _SPOT_SHEET.fullmatch(name.strip())]


def conventions(sheet: Sheet, dialect: Dialect) -> tuple[Dialect, str | None]:
    """The dialect with the publisher's habits where it has none of its own, and the currency."""
    title = _words(f"{sheet.title} {Path(sheet.source).name}")
    if not is_across(sheet.header, dialect):
        return dialect, None
    if re.search(r"\b(forward|fwds?)\b", title) and not _SPOT.search(title):
        raise ReservingError(f"{sheet.source} has forward rates; give the spot curve")
    is_real = re.search(r"\b(real|inflation) (spot|yield|daily|month)", title)
    is_treasurys = {5, 7, 10} <= _named_years(sheet.header) <= _TREASURY_YEARS
    # The Treasury's real curve starts at five years, and spells them in capitals.
    if is_real or (is_treasurys and sheet.header[1] == "5 YR"):
        raise ReservingError(
            f"{sheet.source} has real rates or inflation; give the nominal curve, since the "
            "payments include inflation"
        )
    if sheet.header[0].lower() in ("years:", "months:"):
        if not re.search(r"\b(uk|glc|ois)\b", title):
            if dialect.yields:
                return dialect, None
            raise ReservingError(
                f"{sheet.source} has the Bank of England's layout, but not its title. Give "
                "--yields continuous if the rates are the Bank's, or else --yields spot"
            )
        if not dialect.yields:
            sheet.remarks.append(
                f"{sheet.source} is read as the Bank of England's: continuously compounded"
            )
        yields = dialect.yields or "continuous"
        return replace(dialect, rates=dialect.rates or "percent", yields=yields), "GBP"
    if is_treasurys and dialect.yields in (None, "par"):
        if not dialect.yields and _SPOT.search(title):
            return dialect, None
        if not dialect.yields:
            raise _par_yields(f"{sheet.source} has the columns of the US Treasury's par yields")
        rates = dialect.rates or "percent"
        return replace(dialect, rates=rates, date_order=dialect.date_order or "month-first"), "USD"
    return dialect, None


def refuse_par_yields(sheet: Sheet, names: Sequence[str]) -> None:
    """names: of the columns of rates, which say more than a title does."""
    for text in (" ".join(names), sheet.title, Path(sheet.source).name):
        if _SPOT.search(_words(text)):
            return
        if _PAR.search(_words(text)):
            raise _par_yields(f"{sheet.source} has par yields, to judge by {text!r}")


def _par_yields(finding: str) -> ReservingError:
    return ReservingError(
        f"{finding}, and discounting needs spot rates. Give --yields par to derive them "
        "(par-yearly if the coupons are yearly), or --yields spot if they are spot rates"
    )


def _named_years(header: Sequence[str]) -> set[float | None]:
    """The maturities that are written as the Treasury writes them."""
    return {years_of(name) for name in header if name.upper().endswith(" YR")}


def _words(text: str) -> str:
    return re.sub(r"[\W_]+", " ", text.lower())
