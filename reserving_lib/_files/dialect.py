"""What a file does not say about itself."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.options import check_fields
from reserving_lib._triangles.labels import DateOrder


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """Settles what a reader would otherwise detect, or refuse as ambiguous.

    columns: the file's own name for a column of ours, such as {"origin": "AY"}. The line may be
        a key of several columns, such as {"line": "company,lob"}.
    decimal: the decimal mark.
    date_order: how to read 03/04/2021.
    encoding: of a text file without a byte-order mark, such as "cp1250".
    rates: whether a yield curve writes 3 % as the "fraction" 0.03, or as 3 "percent". A number or
        a column that has the sign % is always in per cent.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: Literal["point", "comma"] | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    rates: Literal["fraction", "percent"] | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise ReservingError(f"unknown encoding {self.encoding!r}") from None


def check_roles(dialect: Dialect, roles: Iterable[str]) -> None:
    known = list(roles)
    for role in dialect.columns:
        if role not in known:
            raise unknown("column to map", role, known)
