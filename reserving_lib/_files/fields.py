"""What `read_records` is asked for, and what it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class Field:
    """A column for `read_records` to look for.

    Parameters
    ----------
    role : str
        Its name in the result. For a role such as "payment_date", the usual names in files are
        known too.
    kind : {"text", "date", "number"}, default "text"
        How its values are read.
    required : bool, default True
        Whether it must be there, and filled in every row.
    name : str, optional
        A further name that the file may have for it.

    Examples
    --------
    >>> import pyarrow as pa
    >>> import reserving_lib as rl
    >>> table = pa.table({"Claim No": ["A1"], "Betrag": [120.5]})
    >>> fields = [rl.Field("claim_id"), rl.Field("amount", "number", name="Betrag")]
    >>> rl.read_records(table, fields).roles
    ('claim_id', 'amount')
    """

    role: str
    kind: Literal["text", "date", "number"] = "text"
    required: bool = True
    name: str | None = None


@dataclass(frozen=True)
class Records:
    """The rows of a file, as `read_records` gives them.

    Parameters
    ----------
    source : str
        The file's name, for messages.
    roles : tuple of str
        The fields that the file has, and then any other columns that are kept.
    unread : tuple of str
        The rest of its columns.
    remarks : tuple of str
        What was assumed about it.
    batches : callable
        Reads the rows, and yields them as Arrow tables with the columns `file_row` and the roles.
        A number is given as its exact decimal text.
    headers : mapping of str to str, optional
        The file's own name for each field that it has.

    Examples
    --------
    >>> import pyarrow as pa
    >>> import reserving_lib as rl
    >>> table = pa.table({"claim": ["A1"], "amount": ["1,200.50"], "clerk": ["Kim"]})
    >>> records = rl.read_records(table, [rl.Field("claim_id"), rl.Field("amount", "number")])
    >>> records.unread
    ('clerk',)
    >>> next(records.batches()).to_pylist()
    [{'file_row': 1, 'claim_id': 'A1', 'amount': '1200.50'}]
    """

    source: str
    roles: tuple[str, ...]
    unread: tuple[str, ...]
    remarks: tuple[str, ...]
    batches: Callable[[], Iterator[pa.Table]]
    headers: Mapping[str, str] = field(default_factory=dict)
