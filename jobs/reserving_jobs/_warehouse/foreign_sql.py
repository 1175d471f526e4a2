"""The few statements that are sent to a source behind SQLAlchemy, as its database takes them."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
import sqlglot
from sqlalchemy.dialects import mssql
from sqlglot.tokens import Token, TokenType

from reserving_jobs._config import Source
from reserving_jobs._warehouse.database import name_parts, quote
from reserving_lib import ReservingError

_BRACKETED = re.compile(r"(?<![^.])\[((?:[^\]]|\]\])+)\](?![^.])")
_MYSQL = ("mysql", "mariadb")
# The types of instants that a driver gives without their zone: a code of MySQL's, and two names.
_MYSQL_TIMESTAMP = 7
_ORACLE_INSTANTS = ("DB_TYPE_TIMESTAMP_TZ", "DB_TYPE_TIMESTAMP_LTZ")


@dataclass(frozen=True)
class Statements:
    """`opening` is the WITH of a query, where that must come first in a statement."""

    table: Any
    opening: str = ""

    @classmethod
    def on(cls, source: str | Source, backend: str) -> "Statements":
        if isinstance(source, str):
            if backend == "mssql":
                source = _BRACKETED.sub(lambda found: quote(found[1].replace("]]", "]")), source)
            *schema, name = name_parts(source)
            return cls(sa.table(name, schema=".".join(schema) or None))
        query = (source.query or "").rstrip().rstrip(";")
        opening = ""
        if backend == "mssql":
            opening, query = _for_nesting(query)
        # Oracle takes no AS before the name of a table.
        return cls(_verbatim(f"(\n{query}\n) claims_source"), opening)

    def select(self, *columns: Any, no_rows: bool = False) -> Any:
        statement = sa.select(*columns).select_from(self.table)
        if no_rows:
            statement = statement.where(sa.text("1 = 0"))
        if not self.opening:
            return statement
        written = statement.compile(dialect=mssql.dialect(paramstyle="named"))
        return _verbatim(f"{self.opening}\n{written}")


def _verbatim(text: str) -> Any:
    """A colon would start a parameter."""
    return sa.text(text.replace(":", "\\:"))


def _for_nesting(query: str) -> tuple[str, str]:
    """A query's WITH, and the rest without an idle ORDER BY. SQL Server nests neither."""
    outer = _outer_tokens(query)
    kinds = [token.token_type for token in outer]
    start = 0
    end = len(query)
    opening = ""
    if TokenType.SELECT in kinds:
        place = kinds.index(TokenType.SELECT)
        if TokenType.WITH in kinds[:place]:
            start = outer[place].start
            opening = query[outer[kinds.index(TokenType.WITH)].start : start]
    if TokenType.ORDER_BY in kinds and not {TokenType.TOP, TokenType.OFFSET} & set(kinds):
        end = outer[kinds.index(TokenType.ORDER_BY)].start
    return opening, query[start:end]


def _outer_tokens(query: str) -> list[Token]:
    """Those outside all parentheses."""
    try:
        tokens = sqlglot.tokenize(query, "tsql")
    except sqlglot.errors.TokenError as error:
        raise ReservingError(f"the query cannot be read: {error}") from error
    outer = []
    depth = 0
    for token in tokens:
        depth += token.token_type == TokenType.L_PAREN
        if not depth:
            outer.append(token)
        depth -= token.token_type == TokenType.R_PAREN
    return outer


def in_utc(name: str, type_code: Any, backend: str) -> Any | None:
    """What to select for a column of instants whose zone would be lost. None for any other.

    The session's zone is left alone, since the user's own query may rest on it.
    """
    column: Any = sa.column(name)
    if backend in _MYSQL and type_code == _MYSQL_TIMESTAMP:
        seconds = sa.func.coalesce(sa.func.unix_timestamp(column), 0)
        return sa.case((column.is_not(None), seconds))
    if backend == "oracle" and getattr(type_code, "name", "") in _ORACLE_INSTANTS:
        return sa.func.sys_extract_utc(column)
    return None


def instant(value: Any) -> datetime | str | None:
    """The value of `in_utc`, with its zone. MySQL counts its date of zeros as 0 seconds."""
    if value is None:
        return None
    if isinstance(value, datetime):
        return value.replace(tzinfo=UTC)
    return datetime.fromtimestamp(int(value), UTC) if value else "0000-00-00"


def exact_sum(name: str, places: int | None) -> Any:
    """The sum of a column as it was sent, with this many decimals. None stands for floats.

    MariaDB sums more decimals of a quotient than it sends. SQL Server sums an int as an int.
    """
    column: Any = sa.column(name)
    if places is None:
        return sa.func.sum(column)
    if places == 0:
        return sa.func.sum(sa.cast(column, sa.DECIMAL(38, 0)), type_=sa.types.NullType())
    return sa.func.sum(sa.func.round(column, sa.literal_column(str(places))))
