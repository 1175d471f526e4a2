"""Any source as a header and chunks of columns, with row numbers for the messages."""

from __future__ import annotations

import logging
import re
from base64 import b64decode
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.types import Index, Mask
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.rows import (
    GUESSED_ENCODING,
    Row,
    as_text,
    detect_encoding,
    sheet_names,
    text_rows,
    workbook_rows,
)

IsHeader = Callable[[Sequence[str]], bool]
_CHUNK_ROWS = 100_000
_HEAD_ROWS = 60
_DELIMITERS = ",;\t|"
_TOTAL = re.compile(r"(grand|sub)?(totals?|sum|summe|gesamt|totaal|totale)(:|\s.*)?|grand total:?")


def key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def names_a_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text.casefold()))


@dataclass(frozen=True)
class Column:
    """`values` is text, unless the source has types of its own."""

    source: str
    name: str
    rows: Index
    values: pa.Array

    def error(self, position: int, problem: str) -> ReservingError:
        place = f"{self.source}, row {self.rows[position]}, column {self.name!r}"
        return ReservingError(f"{place}: {as_text(self.values[position].as_py())!r} {problem}")

    def refuse(self, wrong: Mask, problem: str) -> None:
        """Raises the error of the first row that is wrong, if there is one."""
        if wrong.any():
            raise self.error(int(np.argmax(wrong)), problem)

    def distinct(self) -> tuple[list[str], Index]:
        """The distinct texts in order of appearance, and each row's position among them."""
        encoded = self.values.dictionary_encode(null_encoding="encode")
        found: dict[str, int] = {}
        codes = [found.setdefault(as_text(v), len(found)) for v in encoded.dictionary.to_pylist()]
        return list(found), np.array(codes, dtype=np.int64)[encoded.indices.to_numpy()]

    def where(self, test: Callable[[str], object]) -> Mask:
        texts, codes = self.distinct()
        return np.array([bool(test(text)) for text in texts], dtype=bool)[codes]

    def take(self, rows: Mask | Index) -> Column:
        index = np.arange(len(self.rows))[rows]
        return Column(self.source, self.name, self.rows[index], self.values.take(index))


@dataclass
class Sheet:
    """title: the text above the header. delimiter: of a text file.

    page: every row of a text file or a workbook, with percentages as they are shown.
    """

    source: str
    header: list[str]
    raw_chunks: Callable[[], Iterator[tuple[Index, Sequence[pa.Array]]]]
    title: str = ""
    delimiter: str | None = None
    remarks: list[str] = field(default_factory=list)
    page: Callable[[], Iterator[Row]] | None = None
    header_row: int = 0

    def chunks(self) -> Iterator[list[Column]]:
        for rows, arrays in self.raw_chunks():
            yield [
                Column(self.source, n, rows, a) for n, a in zip(self.header, arrays, strict=True)
            ]

    def columns(self, see: Callable[[list[Column]], None] | None = None) -> list[Column]:
        """`see` may refuse a chunk, before the rest is read."""
        chunks = []
        for chunk in self.chunks():
            if see:
                see(chunk)
            chunks.append(chunk)
        if not chunks:
            raise ReservingError(f"{self.source} has a header and no rows")
        rows = np.concatenate([chunk[0].rows for chunk in chunks])
        return [
            Column(self.source, name, rows, pa.concat_arrays([c[n].values for c in chunks]))
            for n, name in enumerate(self.header)
        ]

    def find(self, aliases: Mapping[str, Sequence[str]], dialect: Dialect) -> dict[str, int]:
        """The position of each role's column: as mapped, else by the first alias that is there."""
        found: dict[str, int] = {}
        keys = [key(name) for name in self.header]
        for role in sorted(aliases, key=lambda role: role not in dialect.columns):
            mapped = dialect.columns.get(role)
            for name in [mapped] if mapped else [role, *aliases[role]]:
                # A user may name one column for two roles, as a claim's number for both ids.
                taken = () if mapped else found.values()
                at = [n for n, k in enumerate(keys) if k == key(name) and n not in taken]
                if len(at) > 1:
                    raise ReservingError(f"{self.source} has {len(at)} columns called {name!r}")
                if at:
                    found[role] = at[0]
                    break
            if mapped and role not in found:
                raise self.lacks(f"column {mapped!r}", role)
        return found

    def log_remarks(self) -> None:
        """For a result that has no notes of its own to carry them."""
        for remark in self.remarks:
            logging.getLogger("reserving").info("%s", remark)

    def lacks(self, what: str, role: str) -> ReservingError:
        return ReservingError(
            f"{self.source} has no {what}; its columns are {some(map(repr, self.header), 12)}. "
            f"Name the right one with --column {role}=NAME"
        )


def has_role(cells: Sequence[str], role: str, aliases: Sequence[str], dialect: Dialect) -> bool:
    names = [dialect.columns[role]] if role in dialect.columns else [role, *aliases]
    return not set(map(key, names)).isdisjoint(map(key, cells))


def open_sheet(
    source: Any, dialect: Dialect, is_header: IsHeader, *, percent_signs: bool = False
) -> Sheet:
    """A path, with `#name` after that of a workbook to pick a sheet, or a table in memory.

    percent_signs: a workbook's percentages are given as they are shown, such as 3%.
    """
    if not isinstance(source, str | PathLike):
        table = _as_arrow(source)
        return _typed("the table", table.schema.names, table.to_batches)
    path = Path(source)
    wanted = None
    if not path.exists() and "#" in path.name:
        name, _, wanted = path.name.rpartition("#")
        path = path.with_name(name)
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise ReservingError(f"cannot read {path}: {error.strerror}") from error
    # A file's kind is told by its first bytes: Parquet, a zip archive (xlsx), or an old Excel file.
    if start == b"PAR1":
        return _parquet(path)
    if start == b"PK\x03\x04":
        return _workbook(path, wanted, is_header, percent_signs)
    if start == b"\xd0\xcf\x11\xe0":
        raise ReservingError(f"{path} is an old or encrypted workbook; save it as .xlsx or CSV")
    return _text(path, dialect, is_header)


def _as_arrow(source: Any) -> pa.Table:
    try:
        if hasattr(source, "reset_index"):
            # A pandas index becomes a column, unless it numbers the rows; years do not.
            plain = source.index.names == [None] and source.index.dtype.kind == "i"
            labelled = not plain or (len(source) and source.index.min() >= 1000)
            source = source.reset_index(drop=not labelled).rename(columns=as_text)
            mixed = source.select_dtypes(include=["object", "period[M]", "period[Q]", "period[Y]"])
            source = source.assign(**{name: mixed[name].map(as_text) for name in mixed})
            return pa.Table.from_pandas(source, preserve_index=False)
        return pa.table(source)
    except (TypeError, ValueError) as error:
        raise ReservingError(
            f"give a path, or a pandas, Polars or Arrow table, not {type(source).__name__}: {error}"
        ) from error


def _parquet(path: Path) -> Sheet:
    import pyarrow.parquet as pq

    def read(part: Callable[[Any], Any]) -> Iterator[Any]:
        try:
            with pq.ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
                yield from part(file)
        except (pa.ArrowException, OSError) as error:
            raise ReservingError(f"{path} is a damaged Parquet file: {error}") from error

    (schema,) = read(lambda file: [_with_instants(file)])
    batches = partial(read, lambda file: file.iter_batches(_CHUNK_ROWS))
    return _typed(str(path), schema.names, lambda: (batch.cast(schema) for batch in batches()))


def _with_instants(file: Any) -> pa.Schema:
    """Spark writes instants as INT96. Only Arrow's own record can say that one has no zone."""
    schema = file.schema_arrow
    recorded = (file.metadata.metadata or {}).get(b"ARROW:schema")
    original = pa.ipc.read_schema(pa.py_buffer(b64decode(recorded))) if recorded else None
    old = {column.path for column in file.schema if column.physical_type == "INT96"}
    return pa.schema(
        each.with_type(pa.timestamp("us", "UTC"))
        if each.name in old and (original is None or original.field(each.name).type.tz)
        else each
        for each in schema
    )


def _typed(source: str, names: Sequence[str], batches: Callable[[], Any]) -> Sheet:
    def plain(values: pa.Array) -> pa.Array:
        values = values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
        if isinstance(values.type, pa.UuidType):
            return pa.array([value and str(value) for value in values.to_pylist()], pa.string())
        if pa.types.is_nested(values.type):
            return pa.array(list(map(as_text, values.to_pylist())), pa.string())
        text = values.type in (pa.large_string(), pa.string_view(), pa.null())
        return values.cast(pa.string()) if text else values

    def chunks() -> Iterator[tuple[Index, Sequence[pa.Array]]]:
        done = 0
        for batch in batches():
            if len(batch):
                yield done + 1 + np.arange(len(batch)), list(map(plain, batch.columns))
            done += len(batch)

    return Sheet(source, [name.strip() for name in names], chunks)


def _width(cells: Sequence[str]) -> int:
    return max((n for n, cell in enumerate(cells, start=1) if cell), default=0)


def _head(rows: Iterator[Row]) -> list[Row]:
    """The first rows that are not blank."""
    return list(islice(((number, cells) for number, cells in rows if any(cells)), _HEAD_ROWS))


class _Header(NamedTuple):
    """The row that is most like a header. It is `recognised` if it has the names sought."""

    recognised: bool
    width: int
    position: int


def _header(head: list[Row], is_header: IsHeader) -> _Header:
    """A title may have those names too, but it is narrower than what follows it."""
    widths = [_width(cells) for _, cells in head]
    narrow = []
    for position, (_, cells) in enumerate(head):
        if sum(map(bool, cells)) > 1 and is_header(cells):
            # Testing a row is slow if it has thousands of cells, so the first that fits ends it.
            if widths[position] >= max(widths[position : position + 2]):
                return _Header(True, widths[position], position)
            narrow.append(position)
    if narrow:
        return _Header(True, widths[narrow[0]], narrow[0])
    return _Header(False, max(widths, default=0), int(np.argmax(widths or [0])))


def _text(path: Path, dialect: Dialect, is_header: IsHeader) -> Sheet:
    encoding = detect_encoding(path, dialect.encoding)
    tried = {}
    failures = {}
    for delimiter in _DELIMITERS:
        try:
            tried[delimiter] = _head(text_rows(path, encoding, delimiter))
        except ReservingError as error:
            failures[delimiter] = error
    headers = {delimiter: _header(head, is_header) for delimiter, head in tried.items()}
    if failures and not any(header.recognised for header in headers.values()):
        # Sound quotes are out of place under any delimiter but the file's own.
        with path.open(encoding=encoding, errors="replace") as file:
            likeliest = max(_DELIMITERS, key=file.readline().count)
        if likeliest in failures:
            raise failures[likeliest]
    delimiter = max(headers, key=lambda mark: (headers[mark].recognised, headers[mark].width))
    rows = partial(text_rows, path, encoding, delimiter)
    sheet = _untyped(str(path), rows, tried[delimiter], is_header)
    sheet.delimiter = delimiter
    if encoding == GUESSED_ENCODING and not dialect.encoding:
        sheet.remarks.append(f"{path.name} is read as {encoding}; --encoding names another")
    return sheet


def _workbook(path: Path, wanted: str | None, is_header: IsHeader, percent_signs: bool) -> Sheet:
    heads = {name: _head(workbook_rows(path, name)) for name in sheet_names(path, wanted)}
    fitting = [name for name, head in heads.items() if _header(head, is_header).recognised]
    if len(fitting) > 1:
        raise ReservingError(
            f"{path} has data on the sheets {some(map(repr, fitting))}; "
            f"pick one as '{path}#{fitting[0]}'"
        )
    name = (fitting or list(heads))[0]
    rows = partial(workbook_rows, path, name, percent_signs)
    sheet = _untyped(f"{path}#{name}", rows, heads[name], is_header)
    sheet.page = partial(workbook_rows, path, name, percent_signs=True)
    return sheet


def unnamed_value(source: str, number: int, cells: Sequence[str]) -> ReservingError:
    return ReservingError(
        f"{source}, row {number}: a value stands under no column name, in "
        f"{some(map(repr, cells), 12)}. A number such as 1,234 needs quotes"
    )


def _untyped(
    source: str, rows: Callable[[], Iterator[Row]], head: list[Row], is_header: IsHeader
) -> Sheet:
    if not head:
        raise ReservingError(f"{source} is empty")
    position = _header(head, is_header).position
    start, names = head[position]
    width = _width(names)
    left = min(next(n for n, c in enumerate(cells) if c) for _, cells in head[position:])

    def body() -> Iterator[Row]:
        for number, cells in rows():
            if number <= start or not any(cells) or cells == names:
                continue
            if any(cells[width:]) or any(cells[:left]):
                raise unnamed_value(source, number, cells)
            yield number, cells[left:width] + [""] * (width - len(cells))

    def chunks() -> Iterator[tuple[Index, Sequence[pa.Array]]]:
        remaining = body()
        while chunk := list(islice(remaining, _CHUNK_ROWS)):
            numbers, cells = zip(*chunk, strict=True)
            yield np.array(numbers), [pa.array(c, pa.string()) for c in zip(*cells, strict=True)]

    title = " ".join(cell for _, cells in head[:position] for cell in cells)
    return Sheet(source, names[left:width], chunks, title, page=rows, header_row=start)
