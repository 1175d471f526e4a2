"""What a portfolio's figures rest on: its checks, the payments set aside, and its assumptions."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from reserving_jobs._report.formats import Markup, amount, sentence
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_lib._internal import some

_MOST_SET_ASIDE = 20
_ENTRY = re.compile(r"\w+ = ")


def checks(pack: Pack, name: str) -> Markup | None:
    rows = pack.rows("checks", portfolio=name)
    if not rows:
        return None
    counts = ", ".join(
        f"{count} {'warned' if status == 'warning' else status}"
        for status, count in Counter(verdict["status"] for verdict in rows).most_common()
    )
    not_passed = [
        row | {"flagged": row["status"] == "failed", "detail": sentence(row["detail"] or "")}
        for row in rows
        if row["status"] != "passed"
    ]
    passed = ", ".join(
        dict.fromkeys(row["check_name"] for row in rows if row["status"] == "passed")
    )
    return figure(
        f"Checks: {counts}",
        table(not_passed, ("check_name", "status", "detail")) if not_passed else None,
        remark=f"Passed: {passed}." if passed else None,
    )


def quarantine(pack: Pack, name: str) -> Markup | None:
    rows = sorted(
        pack.rows("quarantine", portfolio=name), key=lambda payment: -abs(payment["amount"] or 0)
    )
    if not rows:
        return None
    total = amount(sum(row["amount"] or 0.0 for row in rows), decimals=2)
    columns = ("payment_id", "claim_id", "line", "accident_date", "payment_date", "fault", "amount")
    rest = f" The largest {_MOST_SET_ASIDE} are shown." if len(rows) > _MOST_SET_ASIDE else ""
    return figure(
        f"Payments set aside: {len(rows):,}, which sum to {total}",
        table(rows[:_MOST_SET_ASIDE], columns),
        remark=f"They are faulty, and are in no triangle and no figure above.{rest}",
    )


def _settings(value: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value, start=1))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _settings(item, f"{prefix}{key}.")
    elif value is not None and value is not False and value != []:
        yield f"{prefix[:-1]} = {json.dumps(value, ensure_ascii=False)}"


def _in_words(note: Row) -> str:
    """A note of judgement repeats its entry's keys, and only its code tells what it is."""
    if not _ENTRY.match(note["message"]):
        return note["message"]
    return f"{note['code'].replace('_', ' ')}, as configured: {note['message']}"


def _data(pack: Pack, name: str) -> str:
    count = pack.run(name)["payment_count"]
    if pack.settings(name).get("source") != "triangles":
        return f"{count:,} payments"
    return f"aggregate triangles and {count:,} payments" if count else "aggregate triangles"


def assumptions(pack: Pack, name: str) -> Markup:
    run = pack.run(name)
    lines: dict[tuple, list[str]] = {}
    for note in pack.rows("notes", portfolio=name):
        cells = note["cells"] and some(note["cells"].split(", "), 6)
        key = note["severity"], _in_words(note), cells
        lines.setdefault(key, []).append(note["line"] or "all")
    rows = [
        {
            "kind": kind.replace("_", " "),
            "lines": some(names, 6),
            "note": sentence(message),
            "where": cells,
        }
        for (kind, message, cells), names in sorted(
            lines.items(), key=lambda item: item[0][0] == "info"
        )
    ]
    settings = "; ".join(_settings(pack.settings(name)))
    source = f"Run {run['run_id']}, on {_data(pack, name)}. " if run["run_id"] else ""
    return figure(
        "Fallbacks and assumptions",
        table(rows, ("kind", "lines", "note", "where")) if rows else None,
        remark=f"{source}Program {run['program_version']}. Settings: {settings}.",
    )
