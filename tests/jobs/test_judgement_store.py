"""Judgement in the warehouse, from the command line and the scheduler's tasks."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from reserving_jobs import open_close, tasks
from reserving_jobs._config import load_config
from reserving_jobs._judgement.acts import decide, propose
from reserving_jobs._judgement.changes import Change
from reserving_jobs._judgement.entries import entries_in, read_entries
from reserving_jobs._judgement.runs import objections, stretches
from reserving_lib import ReservingError
from tests.support.book import run, yearly

NOV, DEC = date(2025, 11, 30), date(2025, 12, 31)
NAN = float("nan")
# The chain ladder's factors are 1.5 and 1.1, so the reserves are 0, 30 and 195.
PAID = [[100, 50, 15], [200, 100, NAN], [300, NAN, NAN]]
RESERVE, ULTIMATE = 225, 990
FILE = '[portfolios.p]\nlines = ["a", "b"]\nmethod = "chain_ladder"\n'
STORE = '[judgement]\nstore = "warehouse"\n'
APPROVAL = f"{STORE}approval = true\n"


def set_up(book, judgement=APPROVAL):
    book.load([*yearly("a", PAID), *yearly("b", PAID)])
    book.configure(judgement + FILE)
    return load_config(book.config)


def extra(line, amount):
    element = {"line": line, "origin": 2025, "amount": amount, "reason": "a fire"}
    return [Change.of(("adjustments",), [element])]


def reserves(book, day=DEC):
    sql = f"SELECT line, sum(reserve) AS r FROM reserving.reserves WHERE valuation_date = '{day}'"
    return [round(row["r"] - RESERVE, 6) for row in book.rows(f"{sql} GROUP BY 1 ORDER BY 1")]


def doubts(book, day=DEC):
    sql = f"SELECT check_name FROM reserving.checks WHERE valuation_date = '{day}'"
    return [row["check_name"] for row in book.rows(f"{sql} AND suite = 'judgement'")]


def objected(book, day=DEC):
    with book.connect() as database:
        return objections(database, day, entries_in(database))


@pytest.fixture
def act(embedded, monkeypatch):
    def act(person, *arguments, status=0):
        monkeypatch.setenv("RESERVING_USER", person)
        done = run("judgement", *arguments, "--config", embedded.config)
        assert done.status == status, done.err
        return done

    return act


def proposal(*flags, day=DEC):
    return ("propose", "--portfolio", "p", "--as-of", day, "--reason", "it's late", *flags)


def test_an_entry_counts_once_another_has_approved_it(embedded, act):
    set_up(embedded)
    embedded.close()
    name = act("Ann Lee", *proposal("--set", "options.tail=1.1", "--line", "a")).out.split()[-1]
    (row,) = embedded.rows("SELECT * FROM reserving.judgements")
    assert (row["id"], row["state"], row["prepared_by"]) == (name, "proposed", "Ann Lee")
    assert json.loads(row["effect_by_line"]) == {"a": 0.1 * ULTIMATE, "b": 0}
    assert "prepared" in act(" ann  LEE", "approve", name, status=1).err
    assert "only Ann Lee" in act("bo", "withdraw", name, status=1).err
    trial = embedded.close(DEC, "--dry-run", "--with", name, "--format", "json")
    assert [each["reserve_change"] for each in json.loads(trial.out)] == [99, 0, 99]
    embedded.close(DEC, "--with", name, status=1)
    embedded.close()
    assert (reserves(embedded), doubts(embedded)) == ([0, 0], ["entries_decided"])

    act("bo", "approve", name)
    assert name in objected(embedded)[0]
    act("cy", "reject", name, status=1)
    embedded.close()
    assert (reserves(embedded), doubts(embedded), objected(embedded)) == ([99, 0], [], [])
    assert embedded.value("SELECT entries FROM reserving.runs WHERE is_current") == f'["{name}"]'
    rows = embedded.rows("SELECT state, approved_by FROM reserving.judgements ORDER BY position")
    assert [tuple(row.values()) for row in rows] == [("proposed", None), ("approved", "bo")]
    assert open_close(embedded.config, DEC, "p").result.payments.sum() == pytest.approx(549)

    assert "options.tail = 1.1 for a" in act("bo", "list").out
    ending = act("bo", "withdraw", name, "--reason", "settled").out.split()[-1]
    act("bo", "approve", ending, status=1)
    assert "-99.00" in act("Ann Lee", "approve", ending).out
    assert json.loads(act("bo", "list", "--as-of", DEC, "--format", "json").out) == []


def test_what_a_close_would_refuse_is_refused_and_checked_again_at_approval(embedded, act):
    config = set_up(embedded)
    assert "has not been closed" in propose(config, "ann", "p", NOV, extra("b", 1), "why").note
    embedded.close()
    for flags, message in [
        (("--set", "method=nonsense"), "nonsense"),
        (("--set", "tial=1.1"), "tial"),
        (("--set", "options.tail=[1"), "TOML"),
        (("--set", "method=mack", "--line", "a"), "whole portfolio"),
        (("--set", 'adjustments=[{line="a", origin=1990, amount=1, reason="x"}]'), "1990"),
        (("--set", "method=mack", "--restate", "why"), "not locked"),
        (("--set", "method=mack", "--unset", "method"), "twice"),
        ((), "--set"),
    ]:
        assert message in act("ann", *proposal(*flags), status=1).err
    assert len(read_entries(config)) == 1
    margin = Change.of(("margin",), [{"line": "a", "amount": 700, "reason": "prudence"}])
    prudent = propose(config, "ann", "p", DEC, [margin], "why")
    assert (prudent.effect, prudent.note.split()[-1]) == (0, "+700")
    held = Change(("hold",), [{"from": DEC, "keep": "ultimates"}])
    first = propose(config, "ann", "p", DEC, [held], "why")
    second = propose(config, "bo", "p", DEC, [Change(("rolling_origins",), True)], "why")
    decide(config, "bo", first.id, "approve")
    with pytest.raises(ReservingError, match="rolling_origins"):
        decide(config, "ann", second.id, "approve")

    embedded.configure(APPROVAL + FILE + "rolling_origins = true")
    for done in (embedded.close(status=1), embedded.run("check")):
        assert f"entry {first.id} by ann" in done.err
    ending = act("ann", "withdraw", first.id, "--reason", "it no longer fits").out.split()[-1]
    act("bo", "approve", ending)
    assert embedded.run("check").status == 0


def test_people_who_act_at_once_lose_nothing(book):
    config = set_up(book)

    def save(person, line, amount):
        return propose(config, person, "p", DEC, extra(line, amount), "why", seen=())

    with ThreadPoolExecutor(3) as pool:
        one, other, apart = pool.map(save, ("ann", "bo", "cy"), "aab", (10, 20, 40))
        won, lost = sorted((one, other), key=lambda entry: entry.id)
        assert (won.state, lost.state, apart.state) == ("proposed", "clashed", "proposed")
        assert lost.clashes_with == (won.id,)
        with pytest.raises(ReservingError, match="clashes"):
            decide(config, "di", lost.id, "approve")
        decisions = [pool.submit(decide, config, "di", apart.id, "approve") for _ in range(2)]
        assert sum(each.exception() is None for each in decisions) == 1
    shown = run("judgement", "show", lost.id, "--config", book.config).out
    assert "amount = 10" in shown
    assert "amount = 20" in shown
    decide(config, "di", won.id, "reject")
    decide(config, "di", lost.id, "approve")
    book.close()
    assert reserves(book) == [lost.changes[0].value[0]["amount"], 40]
    assert book.value("SELECT count(DISTINCT position) FROM reserving.judgements") == 6


def test_a_run_keeps_the_entries_that_it_started_with(book):
    config = set_up(book, STORE)
    propose(config, "ann", "p", DEC, extra("a", 10), "why")
    path = str(book.config)
    started = tasks.start(path, str(DEC))
    late = propose(config, "bo", "p", DEC, extra("b", 20), "why")
    # The workers' copy is from before the store was chosen.
    book.configure(FILE)
    tasks.extract(path, started)
    tasks.build_triangles(path, started)
    tasks.reserve(path, started, *tasks.check(path, started))
    assert reserves(book) == [10, 0]
    assert late.id in objected(book)[0]
    book.configure(FILE + "options.tail = 1.1")
    with pytest.raises(ReservingError, match="has changed"):
        tasks.reserve(path, started, ["p"])
    book.configure(FILE)
    book.close()
    assert doubts(book) == ["entries_used"]


def test_each_month_has_its_own_entries_here_and_after_an_import(embedded, act, tmp_path):
    config = set_up(embedded, STORE)
    first = propose(config, "ann", "p", NOV, extra("a", 10), "why")
    add = 'adjustments={line="b", origin=2024, amount=%s, reason="x"}'
    act("ann", *proposal("--add", add % 20))
    act("bo", *proposal("--add", add % 40))
    decide(config, "ann", first.id, "withdraw", "settled", as_of=DEC)
    act("ann", "export", "--output", tmp_path / "entries.toml")
    embedded.execute("DELETE FROM reserving.judgements")
    text = (tmp_path / "entries.toml").read_text()
    (tmp_path / "bad.toml").write_text(text.replace('"b"', '"z"'))
    assert "entries[1]" in act("cy", "import", tmp_path / "bad.toml", status=1).err
    for _ in range(2):
        act("cy", "import", tmp_path / "entries.toml")
        assert [entry.prepared_by for entry in read_entries(config)] == ["cy"] * 4

    assert embedded.run("backfill", "--from", "2025-10-31", "--to", DEC).status == 0
    embedded.configure(FILE)
    plain = embedded.close(NOV, "--dry-run", "--format", "json")
    assert [row["reserve_change"] for row in json.loads(plain.out)] == [-10, 0, -10]
    assert reserves(embedded) == [0, 60]
    rows = embedded.rows("SELECT entries FROM reserving.runs ORDER BY valuation_date")
    assert [json.loads(row["entries"]) for row in rows] == [[], ["J1"], ["J2", "J3"]]

    embedded.configure(STORE + FILE)
    assert embedded.run("lock", "--as-of", DEC).status == 0
    assert "locked" in act("ann", *proposal("--set", "method=mack"), status=1).err
    act("ann", *proposal("--set", "options.tail=1.1", "--restate", "a mistake"))
    assert "from 2026-01-31" in act("ann", "withdraw", "J3", "--reason", "paid").out


def test_a_change_in_the_file_needs_a_second_person_too(embedded, act):
    set_up(embedded)
    embedded.close()
    act("ann", *proposal("--file"), status=1)
    embedded.configure(APPROVAL + FILE + "options.tail = 1.1")
    for _ in range(2):
        embedded.close()
        assert doubts(embedded) == ["file_approved"]
    assert "options.tail" in objected(embedded)[0]
    proposed = act("ann", *proposal("--file")).out
    assert "options.tail: 1.1, in place of nothing" in proposed
    act("bo", "approve", proposed.split()[-1])
    assert objected(embedded) == []

    # Nor does it help to switch approval off for a moment, or to rename the portfolio.
    embedded.configure(STORE + FILE + "options.tail = 1.1")
    name = act("ann", *proposal("--set", "options.tail=1.2")).out.split()[-1]
    assert "judgement.approval" in embedded.close(DEC, "--dry-run").err
    embedded.configure(APPROVAL + FILE + "options.tail = 1.1")
    assert any("without approval" in each and name in each for each in objected(embedded))
    act("bo", "approve", act("ann", "withdraw", name, "--reason", "no").out.split()[-1])
    embedded.configure(APPROVAL + FILE.replace(".p]", ".q]") + "options.tail = 1.3")
    embedded.close()
    assert doubts(embedded) == ["file_approved"]
    assert len(objected(embedded)) == 1


def test_an_edit_of_the_file_is_not_overridden_in_silence(embedded, act):
    config = set_up(embedded, STORE)
    act("ann", *proposal("--set", "options.tail=1.1", "--line", "a"))
    assert "J1" in act("bo", *proposal("--set", "options.tail=1.3", day=NOV)).out
    embedded.configure(STORE + FILE + "options.tail = 1.2")
    (edited,) = stretches(load_config(embedded.config), [DEC])
    assert [doubt.check_name for doubt in edited.judgement.doubts] == ["file_overridden"]
    assert not stretches(config, [DEC])[0].judgement.doubts
    act("ann", *proposal("--set", "options.tail=1.25"))
    assert not stretches(load_config(embedded.config), [DEC])[0].judgement.doubts


def test_the_store_must_be_chosen(embedded, act):
    set_up(embedded, "")
    assert "judgement.store" in act("ann", *proposal("--set", "method=mack"), status=1).err
    embedded.configure("[judgement]\napproval = true\n" + FILE)
    assert "approval needs store" in embedded.close(status=1).err
