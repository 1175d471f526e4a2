"""What a portfolio whose data are aggregate triangles cannot have. See docs/aggregate-data.md."""

from collections.abc import Mapping, Sequence
from datetime import date

from reserving_lib._base.errors import ReservingError

PaymentsFrom = date | Mapping[str, date]


def first_payment_days(given: PaymentsFrom | None, lines: Sequence[str]) -> dict[str, date]:
    """By line, for those that have payments after their triangles."""
    days = dict.fromkeys(lines, given) if isinstance(given, date) else dict(given or {})
    for line, day in days.items():
        if line not in lines:
            raise ReservingError(f"payments_from: {line!r} is not one of the portfolio's lines")
        if day.day != 1:
            raise ReservingError(
                f"payments_from is the day after the last diagonal, so a month's first, not {day}"
            )
    return days


def refuse_single_claims(asked: Mapping[str, object]) -> None:
    """`asked` has each setting that needs single claims, with whether it is given."""
    if names := [name for name, is_given in asked.items() if is_given]:
        verb = "needs" if len(names) == 1 else "need"
        raise ReservingError(
            f'{", ".join(names)} {verb} single claims, and source = "triangles" has none'
        )
