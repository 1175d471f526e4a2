"""A file on its way into the warehouse: read, completed by the flags, and staged."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.triangle_files import Layout
from reserving_jobs._commands.load.targets import EXPOSURE, Target
from reserving_jobs._config import Config
from reserving_jobs._warehouse import incoming, loading
from reserving_jobs._warehouse.database import Database, qualified
from reserving_lib import Dialect, Records, ReservingError, read_records
from reserving_lib._internal import some

log = logging.getLogger("reserving")
_TYPES = {"text": "TEXT", "date": "DATE", "number": loading.AMOUNT}


@dataclass(frozen=True)
class Request:
    """What the user has said of a file.

    rows: "payments" or "snapshots".
    line, as_of: the line and the reserve date of a file that has no such column.
    renamed_lines: our name for a line, by the file's.
    """

    path: str
    into: str
    mode: loading.Mode
    dialect: Dialect
    rows: str | None = None
    line: str | None = None
    as_of: date | None = None
    renamed_lines: Mapping[str, str] = field(default_factory=dict)
    layout: Layout = field(default_factory=Layout)


@dataclass
class Incoming:
    """A file. Once staged it is the table `incoming`, whose columns are named by their roles.

    kinds: each column's type.
    further: the file's other columns, under their own names.
    stated: the values of the columns that the file lacks.
    """

    request: Request
    records: Records
    kinds: dict[str, str]
    further: list[str]
    stated: dict[str, str | date]

    @classmethod
    def read(
        cls, config: Config, request: Request, target: Target, names: Mapping[str, str]
    ) -> "Incoming":
        """`names` has the table's own name for a role, which the file may use too."""
        given = {"line": request.line, "reserve_date": request.as_of}
        stated: dict[str, str | date] = {role: value for role, value in given.items() if value}
        lines = configured_lines(config)
        # Were it of several lines, its origins would repeat, and it would be refused for that.
        needs_no_line = target is EXPOSURE and len(lines) == 1
        optional = {*stated, *["line"] * needs_no_line}
        fields = [
            replace(f, name=names.get(f.role), required=f.required and f.role not in optional)
            for f in target.fields
        ]
        zone = config.warehouse.time_zone
        records = read_records(
            request.path, fields, time_zone=zone, dialect=request.dialect, keep_others=True
        )
        for role, flag in (("line", "--line NAME"), ("reserve_date", "--as-of")):
            if role in stated and role in records.roles:
                raise ReservingError(
                    f"{records.source} has a column for the {role}, so leave out {flag}"
                )
        if needs_no_line and "line" not in records.roles:
            stated.setdefault("line", lines[0])
        present = {*records.roles, *stated}
        kinds = {each.role: _TYPES[each.kind] for each in fields if each.role in present}
        further = [role for role in records.roles if role not in kinds]
        return cls(request, records, kinds | dict.fromkeys(further, "TEXT"), further, stated)

    @property
    def source(self) -> str:
        return self.records.source

    def require(self, role: str) -> None:
        if role not in self.kinds:
            raise ReservingError(
                f"{self.source} has no column {role!r}; its other columns are "
                f"{some(map(repr, self.further), 12) or 'none'}. Name the right one with "
                f"--column {role}=NAME"
            )

    def stage(self, database: Database) -> None:
        if self.further:
            kept = some(map(repr, self.further), 12)
            log.info("kept as text: the columns %s; --column maps one", kept)
        if self.records.unread:
            unread = some(map(repr, self.records.unread), 12)
            log.warning("not loaded, since their names are taken: the columns %s", unread)
        for remark in self.records.remarks:
            log.info("%s", remark)
        if not loading.stage(database, self.kinds, self._batches()):
            raise ReservingError(f"{self.source} has a header and no rows")
        self.refuse(database, "line IS NULL", "the line is empty")

    def _batches(self) -> Iterator[pa.Table]:
        renamed = self.request.renamed_lines
        unseen = set(renamed)
        for batch in self.records.batches():
            for role, value in self.stated.items():
                batch = batch.append_column(role, pa.repeat(value, batch.num_rows))
            lines = batch["line"]
            if renamed:
                unseen -= set(lines.unique().to_pylist())
                ours = pc.take(list(renamed.values()), pc.index_in(lines, pa.array(list(renamed))))
                lines = pc.coalesce(ours, lines)
            columns = {name: batch[name] for name in ("file_row", *self.kinds)}
            yield pa.table(columns | {"line": lines})
        if unseen:
            raise ReservingError(f"--line: {self.source} has no line {min(unseen)!r}")

    def refuse(self, database: Database, condition: str, problem: str) -> None:
        """Raises the error of the first staged row that meets the condition."""
        if row := loading.first_row(database, f"FROM incoming WHERE {condition}"):
            raise ReservingError(f"{self.source}, row {row}: {problem}. Nothing was loaded")

    def for_table(
        self, key: Sequence[str], names: Mapping[str, str], without: Collection[str] = ()
    ) -> loading.Staged:
        # The configuration may name one column of the table for two roles.
        roles = {names.get(role, role): role for role in self.kinds if role not in without}
        return loading.Staged(
            self.source,
            incoming.under_names(roles),
            {name: self.kinds[role] for name, role in roles.items()},
            [names.get(role, role) for role in key],
            self.further,
        )


def configured_lines(config: Config) -> list[str]:
    return [line for portfolio in config.portfolios.values() for line in portfolio.lines]


def table_of(config: Config, into: str) -> str:
    table = getattr(config.warehouse, into)
    if not isinstance(table, str):
        raise ReservingError(f"load needs warehouse.{into} to be the name of a table")
    return table


def outcome(table: str, done: loading.Merged) -> str:
    corrected = f"; {done.changed:,} were updated" if done.changed else ""
    return (
        f"loaded {done.added:,} rows into {qualified(table)}; "
        f"{done.unchanged:,} were there already{corrected}"
    )
