"""What an entry does to a portfolio's settings, without a warehouse."""

import random
import tomllib
from datetime import date

import pytest

from reserving_jobs._judgement.changes import (
    Change,
    applied,
    as_text,
    changes_between,
    extended,
    from_text,
)
from reserving_jobs._judgement.entries import same_person
from reserving_jobs._judgement.toml import inline
from reserving_lib import ReservingError

LINES = ["a", "b", "c"]
TAIL = ("options", "tail")
SELECTION = ("options", "selection")


def seen_by(settings, line):
    """A line's own view of the selection, written out slowly."""
    elements = settings.get("options", {}).get("selection", [])
    return [each["periods"] for each in elements if line in each.get("lines", LINES)]


def random_settings(rng):
    elements = [
        {"periods": rng.randint(1, 3)}
        | ({"lines": rng.sample(LINES, rng.randint(1, 3))} if rng.random() < 0.7 else {})
        for _ in range(rng.randint(0, 4))
    ]
    return {"lines": LINES} | ({"options": {"selection": elements}} if elements else {})


def test_two_edits_of_one_list_merge_unless_they_differ_on_a_line():
    rng = random.Random(0)
    merged = 0
    for _ in range(2000):
        base, mine, theirs = (random_settings(rng) for _ in range(3))
        first, second = changes_between(base, mine), changes_between(base, theirs)
        views = {line: [seen_by(each, line) for each in (base, mine, theirs)] for line in LINES}
        assert all(seen_by(applied(base, first), line) == views[line][1] for line in LINES)
        disputed = any(was != a != b != was for was, a, b in views.values())
        assert any(a.clashes_with(b) for a in first for b in second) == disputed
        if not disputed:
            merged += 1
            both = applied(base, [*first, *second])
            for line, (was, a, b) in views.items():
                assert seen_by(both, line) == (b if a == was else a)
    assert merged > 100


def test_a_tail_for_one_line_leaves_the_others_theirs():
    settings = {"lines": LINES, "options": {"tail": 1.02}}
    changed = applied(settings, [Change.of(TAIL, 1.1, ["b"])])
    assert changed["options"]["tail"] == [
        {"factor": 1.02, "lines": ["a", "c"]},
        {"factor": 1.1, "lines": ["b"]},
    ]
    assert settings["options"]["tail"] == 1.02


def test_a_part_keeps_what_its_other_lines_inherit():
    settings = {"lines": LINES, "options": {"tail": 1.02}, "parts": {"big": {"excess_over": 5}}}
    changed = applied(settings, [Change.of(("parts", "big", *TAIL), 1.1, ["a"])])
    assert changed["parts"]["big"]["options"]["tail"][0] == {"factor": 1.02, "lines": ["b", "c"]}


def test_a_table_clashes_with_its_keys_and_a_portfolio_with_its_lines():
    own = Change.of(TAIL, 1.1, ["a"])
    assert own.clashes_with(Change(("options",), {}))
    assert own.clashes_with(Change(TAIL, 1.2))
    assert not own.clashes_with(Change(("method",), "mack"))


def test_adding_keeps_the_elements_of_the_line():
    old = [{"line": "a", "amount": 1}, {"line": "b", "amount": 2}]
    settings = {"lines": LINES, "adjustments": old}
    change = extended(settings, Change.of(("adjustments",), {"line": "a", "amount": 3}))
    assert change.lines == ("a",)
    assert sorted(each["amount"] for each in applied(settings, [change])["adjustments"]) == [
        1,
        2,
        3,
    ]


@pytest.mark.parametrize(
    ("path", "value", "lines", "message"),
    [
        (("lines",), ["a"], None, "in the file"),
        (("method",), "mack", ["a"], "whole portfolio"),
        (("adjustments",), [{"line": "b"}], ["a"], "names line 'b'"),
        (("adjustments",), 5, None, "list of tables"),
        (("adjustments",), [{"lines": "ab"}], None, "list of names"),
        (TAIL, 1.1, ["z"], "'z'"),
        (("grain", "x"), 1, None, "no table"),
    ],
)
def test_bad_changes_are_refused(path, value, lines, message):
    with pytest.raises(ReservingError, match=message):
        applied({"lines": LINES, "grain": "year"}, [Change.of(path, value, lines)])


def test_values_come_back_as_they_were():
    text = 'it\'s "so"\\ \n\x7f\t é 😀'
    value = {text: [text, date(2025, 1, 31), "2025-01-31", 1e-30, 3, True, {}], "a.b": []}
    assert tomllib.loads(f"v = {inline(value)}")["v"] == value
    changes = (Change(("parts", text), value), Change(TAIL, None), Change(TAIL, [], ()))
    assert from_text(as_text(changes)) == changes


def test_a_person_is_the_same_in_any_case_and_spacing():
    assert same_person(" Anna  Groß", "anna\u00a0GROSS\u200b")
    assert not same_person("anna", "anne")
