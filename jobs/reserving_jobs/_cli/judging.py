"""The command `judgement`: entries in the warehouse, and the decisions on them."""

from __future__ import annotations

import argparse
import logging
import tomllib
from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reserving_jobs._base.text import counted
from reserving_jobs._cli.operating import optional_date
from reserving_jobs._cli.output import FORMATS, print_table
from reserving_jobs._config import Config, load_config
from reserving_jobs._config.periods import valuation_date
from reserving_lib import ReservingError

if TYPE_CHECKING:
    from reserving_jobs._judgement.changes import Change
    from reserving_jobs._judgement.entries import Entry

log = logging.getLogger("reserving")
_LISTED = (
    *("id", "valuation_date", "portfolio", "state", "prepared_by", "approved_by"),
    *("effect", "reason", "changes", "note"),
)


def register(commands: argparse._SubParsersAction) -> None:
    group = commands.add_parser("judgement", help="propose, approve and list entries of judgement")
    actions = group.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(name: str, run: Callable[..., None], text: str) -> argparse.ArgumentParser:
        parser = actions.add_parser(name, help=text, description=text, allow_abbrev=False)
        parser.add_argument("--config", required=True, metavar="FILE")
        parser.add_argument("--debug", action="store_true", default=argparse.SUPPRESS)
        parser.set_defaults(run=run, action=name)
        return parser

    propose = action("propose", _propose, "set keys of a portfolio from a month on")
    propose.add_argument("--portfolio", required=True, metavar="NAME")
    propose.add_argument("--as-of", required=True, metavar="DATE", help="its first month end")
    propose.add_argument("--reason", required=True, metavar="TEXT")
    for flag, metavar, text in (
        ("--set", "KEY=VALUE", "as in the file; a list replaces that of the lines that it names"),
        ("--add", "KEY=VALUE", "add to a list, such as one more of adjustments"),
        ("--unset", "KEY", "go back to the default"),
        ("--line", "NAME", "the lists are for this line alone"),
        ("--over", "ID", "a waiting entry that this one knowingly overrides"),
    ):
        propose.add_argument(flag, action="append", default=[], metavar=metavar, help=text)
    propose.add_argument("--file", action="store_true", help="the changes made in the file itself")
    propose.add_argument("--reviewed", metavar="LINE", help="say that this line needs no change")

    approve = action("approve", _decide, "put another person's entry in force")
    reject = action("reject", _decide, "turn a waiting entry down")
    withdraw = action("withdraw", _decide, "take back your waiting entry, or end one in force")
    withdraw.add_argument("--as-of", metavar="DATE", help="the first month end without it")
    show = action("show", _show, "print an entry, what it replaces, and its effect by line")
    for parser in (approve, reject, withdraw, show):
        parser.add_argument("id", metavar="ID")
    for parser in (approve, reject, withdraw):
        parser.add_argument("--reason", metavar="TEXT")

    listing = action("list", _list, "list the entries with their states")
    listing.add_argument("--as-of", metavar="DATE", help="only those in force or waiting then")
    listing.add_argument("--portfolio", action="append", metavar="NAME", help="only this one")
    listing.add_argument("--format", choices=FORMATS, default="table")

    export = action("export", _export, "write the accepted entries as TOML")
    export.add_argument("--output", metavar="FILE", help="by default they are printed")
    importing = action("import", _import, "propose all entries of such a file")
    importing.add_argument("source", metavar="FILE")
    for parser in (propose, approve, withdraw, importing):
        parser.add_argument("--restate", metavar="REASON", help="for a locked month")


def _propose(arguments: argparse.Namespace) -> None:
    from reserving_jobs._judgement.acts import acting

    config = load_config(arguments.config)
    day = valuation_date(arguments.as_of)
    name, reason = arguments.portfolio, arguments.reason
    has_keys = arguments.set or arguments.add or arguments.unset
    has_flags = has_keys or arguments.line or arguments.over or arguments.restate
    if arguments.reviewed is not None:
        from reserving_jobs._review.overview.states import mark_reviewed

        if has_flags or arguments.file:
            raise ReservingError("--reviewed changes nothing, so it takes only a --reason")
        _tell(config, [mark_reviewed(config, None, day, name, arguments.reviewed, reason)])
        return
    if arguments.file and has_flags:
        raise ReservingError("--file takes no keys, and no --line, --over or --restate")
    if not arguments.file and not has_keys:
        raise ReservingError(
            "give --set KEY=VALUE, --add KEY=VALUE, --unset KEY, --file or --reviewed"
        )
    changes = [_change(text, arguments.line) for text in arguments.set]
    changes += [_removal(key, arguments.line) for key in arguments.unset]
    for one, other in combinations(changes, 2):
        if one.path == other.path and one.overlaps(other):
            raise ReservingError(f"{one.key} is given twice: give it once, or use --add")
    additions = [_change(text, arguments.line) for text in arguments.add]
    with acting(config, None) as desk:
        if arguments.file:
            entry = desk.propose_file(name, day, reason)
        else:
            changes = desk.extended(name, day, changes, additions)
            # What is added to lacks one's own waiting entries, so it must not override them.
            seen = desk.seen(arguments.over, with_own=not additions)
            entry = desk.propose(name, day, changes, reason, seen, arguments.restate)
    _tell(config, [entry])


def _key(text: str) -> tuple[str, ...]:
    try:
        table: Any = tomllib.loads(f"{text} = 0")
    except tomllib.TOMLDecodeError as error:
        raise ReservingError(f"{text!r} is no key, such as method or options.tail") from error
    path = []
    while isinstance(table, dict) and len(table) == 1:
        ((key, table),) = table.items()
        path.append(key)
    if table != 0 or "\n" in text:
        raise ReservingError(f"{text!r} is no key, such as method or options.tail")
    return tuple(path)


def _change(text: str, lines: Sequence[str]) -> Change:
    from reserving_jobs._judgement.changes import Change

    key, sign, written = text.partition("=")
    if not sign or not written.strip():
        raise ReservingError(f"{text!r} must be KEY=VALUE, such as options.tail=1.02")
    try:
        document = tomllib.loads(f"value = {written}")
    except tomllib.TOMLDecodeError as error:
        if written.strip()[0] in "[{\"'":
            raise ReservingError(f"{key}: {written!r} is no TOML value: {error}") from error
        # A shell has taken the quotes off.
        document = {"value": written.strip()}
    if len(document) > 1:
        raise ReservingError(f"{key}: give one value, and each further key with its own --set")
    return Change.of(_key(key), document["value"], lines)


def _removal(key: str, lines: Sequence[str]) -> Change:
    from reserving_jobs._judgement.changes import Change

    return Change.of(_key(key), None, lines)


def _decide(arguments: argparse.Namespace) -> None:
    from reserving_jobs._judgement.acts import decide

    config = load_config(arguments.config)
    entry = decide(
        config,
        None,
        arguments.id,
        arguments.action,
        arguments.reason,
        as_of=optional_date(arguments) if "as_of" in arguments else None,
        restatement=getattr(arguments, "restate", None),
    )
    _tell(config, [entry])


def _tell(config: Config, entries: Sequence[Entry]) -> None:
    """The ids come last, for scripts. A clash is stored, and yet the command fails."""
    _print_entries(config, [entry.id for entry in entries])
    for entry in entries:
        print(entry.id)
    if clashed := [entry.id for entry in entries if entry.state == "clashed"]:
        raise ReservingError(
            f"{', '.join(clashed)} is kept but not in force, since another entry sets the same "
            "key and line. Withdraw or reject one side; to override, propose again with --over ID"
        )


def _print_entries(config: Config, ids: Sequence[str]) -> None:
    from reserving_jobs._judgement.entries import entries_in, entry_named
    from reserving_jobs._judgement.showing import described
    from reserving_jobs._warehouse.connect import connect

    with connect(config) as database, database.transaction(writing=False):
        entries = entries_in(database)
        for name in ids:
            for line in described(database, config, entries, entry_named(entries, name)):
                # Somebody's reason must not steer the approver's terminal.
                print("".join(each if each.isprintable() else " " for each in line))


def _show(arguments: argparse.Namespace) -> None:
    _print_entries(load_config(arguments.config), [arguments.id])


def _list(arguments: argparse.Namespace) -> None:
    import pyarrow as pa

    from reserving_jobs._judgement.entries import read_entries
    from reserving_jobs._judgement.in_force import in_force, waiting
    from reserving_jobs._judgement.showing import ending_of, summary
    from reserving_jobs._tables import JUDGEMENTS

    config = load_config(arguments.config)
    entries = read_entries(config)
    known = {*config.portfolios, *(entry.portfolio for entry in entries if entry.portfolio)}
    for name in set(arguments.portfolio or ()) - known:
        raise ReservingError.unknown("portfolio", name, known)
    day = optional_date(arguments)
    rows = []
    for entry in entries if day is None else [*in_force(entries, day), *waiting(entries, day)]:
        if not arguments.portfolio or entry.portfolio in arguments.portfolio:
            row = entry.row() | {"changes": summary(entry)}
            if ending := ending_of(entries, entry):
                row["note"] = f"{ending.id} ends it from {ending.valuation_date}"
            rows.append(row)
    print_table(pa.Table.from_pylist(rows, JUDGEMENTS.schema).select(_LISTED), arguments.format)


def _export(arguments: argparse.Namespace) -> None:
    from reserving_jobs._judgement.entries import read_entries
    from reserving_jobs._judgement.transfer import exported

    config = load_config(arguments.config)
    entries = read_entries(config)
    if left_out := [entry.id for entry in entries if entry.is_waiting]:
        log.warning("these are waiting, and are left out: %s", ", ".join(left_out))
    if arguments.output is None:
        print(exported(entries), end="")
    elif Path(arguments.output).resolve() == config.path:
        raise ReservingError("--output names the configuration itself: give another file")
    else:
        Path(arguments.output).write_text(exported(entries), encoding="utf-8")


def _import(arguments: argparse.Namespace) -> None:
    from reserving_jobs._judgement.transfer import import_entries

    config = load_config(arguments.config)
    entries = import_entries(config, Path(arguments.source), arguments.restate)
    log.info("imported %s that the warehouse lacked", counted(len(entries), "choice"))
    _tell(config, entries)
