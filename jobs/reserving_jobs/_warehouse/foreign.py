"""A source in any database that SQLAlchemy has a driver for.

Only plain SQL is sent to it. Its rows come as text, which the one query then reads by its own
rules, so that no driver's idea of a type decides what a date or an amount is.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from decimal import MAX_PREC, Context, Decimal
from typing import Any
from zoneinfo import ZoneInfo

import pyarrow as pa
import sqlalchemy as sa

from reserving_jobs._base.errors import TransientError
from reserving_jobs._config import Config, Source
from reserving_jobs._config.secrets import scrub, without_credentials
from reserving_jobs._warehouse.database import NotFoundError, passes_by_itself
from reserving_jobs._warehouse.foreign_sql import Statements, exact_sum, in_utc, instant
from reserving_lib import ReservingError

_BATCH_ROWS = 50_000
# The levels that give all statements one snapshot, where the default does not. SQL Server's
# must first be allowed in the database, so there the totals alone guard against a change.
_SNAPSHOTS = {"mysql": "REPEATABLE READ", "mariadb": "REPEATABLE READ", "oracle": "SERIALIZABLE"}
# A database adds floats in any order, so its sum is exact only up to this share of their sizes.
_FLOAT_ROUNDING = Decimal("1e-12")
_EXACT = Context(prec=MAX_PREC)


class Foreign:
    def __init__(self, config: Config, url: str) -> None:
        self.name = without_credentials(url)
        self._url = url
        self._zone = ZoneInfo(config.warehouse.time_zone)
        with self._naming_failures():
            parsed = _located(config, sa.make_url(url))
            backend = self._backend = parsed.get_backend_name()
            options = {"isolation_level": _SNAPSHOTS[backend]} if backend in _SNAPSHOTS else {}
            self._connection = sa.create_engine(parsed, poolclass=sa.NullPool, **options).connect()
            if backend == "sqlite":
                # Its driver begins no transaction for a query.
                self._connection.exec_driver_sql("BEGIN")

    def close(self) -> None:
        with self._naming_failures():
            self._connection.close()

    def names(self, source: str | Source) -> list[str]:
        return list(self._type_codes(source))

    def _type_codes(self, source: str | Source) -> dict[str, Any]:
        """The driver's code for the type of each column."""
        nothing = Statements.on(source, self._backend).select(sa.text("*"), no_rows=True)
        try:
            with self._naming_failures(), self._connection.execute(nothing) as result:
                codes = [column[1] for column in result.cursor.description]
                return dict(zip(result.keys(), codes, strict=True))
        except ReservingError as error:
            if isinstance(source, str) and not self._has_table(source):
                raise NotFoundError(str(error)) from None
            raise

    def _has_table(self, source: str) -> bool:
        """Drivers share no code for a missing table. Ours may be in a failed transaction."""
        table = Statements.on(source, self._backend).table
        with self._naming_failures(), self._connection.engine.connect() as another:
            return sa.inspect(another).has_table(table.name, table.schema)

    def batches(
        self, source: str | Source, names: list[str], amounts: Collection[str]
    ) -> Iterator[pa.RecordBatch]:
        """These columns as text. At the end they must add up to the database's own totals."""
        schema = pa.schema(dict.fromkeys(names, pa.string()))
        count = 0
        sums = {name: _Sum() for name in names if name.lower() in amounts}
        codes = self._type_codes(source)
        zoned = {name: in_utc(name, codes[name], self._backend) for name in names}
        instants = [name for name in names if zoned[name] is not None]
        selected: list[Any] = [
            zoned[name] if name in instants else sa.column(name) for name in names
        ]
        query = Statements.on(source, self._backend).select(*selected)
        yield pa.RecordBatch.from_pylist([], schema)
        with self._naming_failures():
            result = self._connection.execute(query, execution_options={"yield_per": _BATCH_ROWS})
            for rows in result.partitions(_BATCH_ROWS):
                columns = dict(zip(names, zip(*rows, strict=True), strict=True))
                for name in instants:
                    columns[name] = tuple(map(instant, columns[name]))
                for name, total in sums.items():
                    total.add(columns[name])
                count += len(rows)
                texts = [list(map(self._text, values)) for values in columns.values()]
                yield pa.record_batch(texts, schema=schema)
        comparable = {name: total for name, total in sums.items() if total.all_numbers}
        self._reconcile(source, count, comparable)

    def _text(self, value: Any) -> str | None:
        if value is None or isinstance(value, str):
            return value
        if isinstance(value, datetime):
            return (value.astimezone(self._zone) if value.tzinfo else value).date().isoformat()
        if isinstance(value, date):
            return value.isoformat()
        if isinstance(value, Decimal):
            return format(value, "f")
        return value.hex() if isinstance(value, bytes | bytearray | memoryview) else str(value)

    def _reconcile(self, source: str | Source, count: int, sums: dict[str, "_Sum"]) -> None:
        totals = [exact_sum(name, total.places) for name, total in sums.items()]
        query = Statements.on(source, self._backend).select(sa.func.count(), *totals)
        with self._naming_failures():
            their_count, *their_sums = self._connection.execute(query).one()
        if their_count != count:
            raise TransientError(
                f"{self.name} sent {count:,} rows and then counted {their_count:,}: the source "
                "changed while it was read"
            )
        for (name, ours), theirs in zip(sums.items(), their_sums, strict=True):
            if not ours.equals(theirs):
                raise ReservingError(
                    f"{self.name}: the values of {name!r} add up to {ours.total}, and the database "
                    f"sums them to {theirs}. Either they changed while they were read, or the "
                    "driver drops digits of a float: cast it to a decimal in a query"
                )

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except (ImportError, sa.exc.NoSuchModuleError) as error:
            raise ReservingError(f"{self.name} needs its driver installed: {error}") from error
        except ReservingError:
            raise
        except (sa.exc.SQLAlchemyError, ValueError, TypeError) as error:
            text = str(getattr(error, "orig", None) or error)
            lost = getattr(error, "connection_invalidated", False) or passes_by_itself(text)
            message = scrub(f"{self.name}: {text}", self._url)
            # The driver's own error may quote the URL, so only its scrubbed text is kept.
            if lost:
                raise TransientError(message) from None
            raise ReservingError(message) from None


class _Sum:
    """The exact sum of a column.

    `all_numbers` turns false once a value is text or infinite, which databases do not sum alike.
    """

    def __init__(self) -> None:
        self.total = Decimal(0)
        self.all_numbers = True
        self._float_sizes = Decimal(0)

    def add(self, values: tuple[Any, ...]) -> None:
        for value in values:
            if isinstance(value, int | float | Decimal) and Decimal(value).is_finite():
                exact = Decimal(str(value))
                self.total = _EXACT.add(self.total, exact)
                if isinstance(value, float):
                    self._float_sizes += abs(exact)
            elif value is not None:
                self.all_numbers = False

    @property
    def places(self) -> int | None:
        """The most decimals that a value had, or None if one was a float."""
        return None if self._float_sizes else max(0, -int(self.total.as_tuple().exponent))

    def equals(self, other: Any) -> bool:
        return abs(Decimal(str(other or 0)) - self.total) <= _FLOAT_ROUNDING * self._float_sizes


def _located(config: Config, url: sa.URL) -> sa.URL:
    """A file is found from the configuration, and is not created by being opened."""
    if url.get_backend_name() != "sqlite" or "uri" in url.query:
        return url
    path = config.resolve(url.database or "")
    if not path.is_file():
        raise NotFoundError(f"the database {path} does not exist")
    return url.set(database=str(path))
