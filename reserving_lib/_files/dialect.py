"""What a file does not say about itself."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.options import check_fields
from reserving_lib._measures.spot_rates import Yields
from reserving_lib._triangles.labels import DateOrder


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """What a reader would otherwise detect, or refuse as ambiguous.

    Parameters
    ----------
    columns : mapping of str to str, optional
        The file's own name for a column that the reader looks for, such as {"origin": "Jahr"}. The
        line may be made of several columns, as in {"line": "company,lob"}.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    date_order : {"day-first", "month-first"}, optional
        How to read a date such as 03/04/2021.
    encoding : str, optional
        The encoding of a text file without a byte-order mark, such as "cp1250".
    rates : {"fraction", "percent"}, optional
        Whether a yield curve writes 3 % as 0.03 or as 3. A number or a column that has the sign %
        is always in per cent.
    yields : {"spot", "continuous", "par", "par-yearly"}, optional
        What a yield curve's rates are: spot rates with yearly or with continuous compounding, or
        par yields of bonds with half-yearly or with yearly coupons. All become yearly spot rates.

    Examples
    --------
    >>> import pyarrow as pa
    >>> import reserving_lib as rl
    >>> table = pa.table({"Jahr": [2023, 2024], "Beitrag": ["1.200,50", "1.300,00"]})
    >>> german = rl.Dialect(columns={"origin": "Jahr", "volume": "Beitrag"}, decimal="comma")
    >>> rl.read_exposure(table, dialect=german).volume.tolist()
    [[1200.5, 1300.0]]
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: Literal["point", "comma"] | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    rates: Literal["fraction", "percent"] | None = None
    yields: Yields | None = None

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
