"""A signed month's digest, what `verify` finds, and what approval asks of a lock."""

import shutil
import struct
from datetime import date, datetime
from hashlib import sha256

import pyarrow as pa
import pytest

from reserving_jobs._publishing.seals import seal
from reserving_jobs._tables import PUBLISHED
from reserving_jobs._warehouse import digests as digesting
from reserving_jobs._warehouse.digests import digests
from tests.support.book import Book, payment, run, yearly

NOV, DEC = "2025-11-30", "2025-12-31"
PAID = [[900, 400, 100, 20], [1000, 450, 130], [1100, 520], [1150]]
MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'
APPROVAL = '[judgement]\nstore = "warehouse"\napproval = true\n'
ROWS = {
    "portfolio": ["a", "a", "a", None],
    "note": ["é,1", "", None, "x"],
    "amount": [0.1, -0.0, None, -float("nan")],
    "day": [date(1970, 1, 3), None, None, None],
    "instant": [datetime(1970, 1, 1, 0, 0, 1), None, None, None],
    "flag": [True, False, None, None],
    "count": [-7, 0, None, None],
}


def test_the_digest_is_the_documented_one_in_any_order_and_batches(monkeypatch):
    def of(*rows):
        hashes = sorted(sha256(row.encode()).digest() for row in rows)
        return len(rows), sha256(b"".join(hashes)).hexdigest()

    (tenth,) = struct.unpack("q", struct.pack("d", 0.1))
    expected = {
        "a": of(f"1:a,4:é,1,{tenth},2,1000000,1,-7", "1:a,0:,0,,,0,0", "1:a,,,,,,"),
        "": of(f",1:x,{0x7FF8 << 48},,,,"),
    }
    rows = pa.table(ROWS)
    assert digests(rows.to_batches()) == expected
    monkeypatch.setattr(digesting, "_SLICE_ROWS", 2)
    assert digests(rows.take([3, 1, 2, 0]).to_batches(3)) == expected


def ok(book, *arguments):
    done = book.run(*arguments)
    assert done.status == 0, done.err
    return done


def refused(book, *arguments):
    done = book.run(*arguments)
    assert done.status == 1, done.out
    return done.err


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Two locked months, of which December was closed twice."""
    book = Book(tmp_path_factory.mktemp("signed"), migrated=True)
    book.load(yearly("motor", PAID))
    book.configure(MOTOR)
    for day in (NOV, DEC, DEC):
        book.close(day)
    book.digests = {day: ok(book, "lock", "--as-of", day).out.strip() for day in (NOV, DEC)}
    return book


@pytest.fixture
def signed(original, tmp_path):
    book = Book(tmp_path)
    shutil.copytree(original.folder, tmp_path, dirs_exist_ok=True)
    book.digests, book._loaded = original.digests, original._loaded
    return book


def test_a_lock_is_chained_and_verifies_against_its_printed_digest(signed):
    chain = signed.rows("SELECT digest, previous_digest FROM reserving.seals ORDER BY position")
    november, december = signed.digests.values()
    assert [tuple(row.values()) for row in chain] == [(november, None), (december, november)]
    # What a later format would do.
    signed.execute("ALTER TABLE reserving.company ADD later BIGINT DEFAULT 1")
    signed.close(DEC, status=1)
    assert december in ok(signed, "verify", "--as-of", DEC, "--digest", december.upper()).out
    assert november in refused(signed, "verify", "--as-of", DEC, "--digest", november)
    assert "64" in refused(signed, "verify", "--as-of", DEC, "--digest", "abc")
    assert "not locked" in refused(signed, "verify", "--as-of", "2025-10-31")


def test_every_view_is_sealed(signed):
    contents = signed.value(f"SELECT contents FROM reserving.seals WHERE valuation_date = '{DEC}'")
    assert all(f'"{table.name}":' in contents for table in PUBLISHED)


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        (
            "UPDATE reserving.reserves_history SET reserve = nextafter(reserve, 1e9)",
            f"{DEC}: reserves, portfolio 'motor': changed",
        ),
        (
            f"DELETE FROM reserving.msep_history WHERE valuation_date = '{NOV}' AND level = 'line'",
            f"{NOV}: msep, portfolio 'motor': 1 row removed",
        ),
        (
            "INSERT INTO reserving.movements_history (valuation_date, portfolio, amount) "
            f"VALUES ('{DEC}', 'ghost', 1)",
            "movements, portfolio 'ghost': 1 row added",
        ),
        ("UPDATE reserving.company SET reserve = 1", "company: changed"),
        ("UPDATE reserving.signed_reports SET content = ''", "signed_reports: changed"),
        ("DELETE FROM reserving.events", "events, portfolio 'motor': 1 row removed"),
        (
            "UPDATE reserving.current_runs c SET run_id = (SELECT run_id FROM reserving.runs r "
            f"WHERE NOT is_current) WHERE valuation_date = '{DEC}'",
            "current_runs, portfolio 'motor'",
        ),
        ("UPDATE reserving.seals SET person = 'eve' WHERE position = 1", "seal 1 has changed"),
        ("DELETE FROM reserving.seals WHERE position = 2", f"{DEC}: seals: its seal was removed"),
        (
            "UPDATE reserving.seals SET contents = contents || ' ', "
            "digest = sha256(contents || ' ') WHERE position = 1",
            f"the seal that {DEC} is chained to",
        ),
    ],
)
def test_verify_names_a_change(signed, statement, named):
    signed.execute(statement)
    assert named in refused(signed, "verify", "--as-of", DEC)


def test_a_change_is_washed_out_by_neither_a_lock_nor_a_restatement(signed):
    signed.execute(f"UPDATE reserving.company SET reserve = 1 WHERE valuation_date = '{DEC}'")
    ok(signed, "verify", "--as-of", NOV)
    assert "company" in refused(signed, "lock", "--as-of", DEC)
    signed.close(DEC, "--restate", "tidy")
    assert "company: changed" in refused(signed, "verify", "--as-of", DEC)


def test_a_restatement_has_its_own_seal_and_the_signed_version_still_verifies(signed):
    first = signed.value(f"SELECT run_id FROM reserving.runs WHERE valuation_date = '{NOV}'")
    signed.load([payment("motor", "2025-03-01", "2025-08-01", 300)])
    signed.close(NOV, "--restate", "a missed batch")
    again = ok(signed, "lock", "--as-of", NOV).out.strip()
    for day, digest in (*signed.digests.items(), (NOV, again)):
        ok(signed, "verify", "--as-of", day, "--digest", digest)
    signed.execute(f"UPDATE reserving.reserves_history SET latest = 0 WHERE run_id = '{first}'")
    signed.execute("UPDATE reserving.signed_reports SET content = ''")
    # Not even a further seal hides what has happened to the first version.
    with signed.connect() as database:
        seal(database, date.fromisoformat(NOV), "restated")
    found = refused(signed, "verify", "--as-of", NOV)
    assert "reserves, portfolio 'motor'" in found
    assert "signed_reports: changed" in found


def test_a_month_of_an_earlier_release_is_sealed_late_and_out_of_order(signed):
    signed.execute("DELETE FROM reserving.seals; UPDATE reserving.events SET person = NULL")
    assert "no digest" in refused(signed, "verify", "--as-of", DEC)
    ok(signed, "lock", "--as-of", DEC)
    assert NOV in ok(signed, "verify", "--as-of", DEC).err
    ok(signed, "lock", "--as-of", NOV)
    ok(signed, "verify", "--as-of", DEC)


def test_four_eyes_on_a_lock_and_on_a_restatement(embedded, monkeypatch):
    book = embedded

    def be(name):
        monkeypatch.setenv("RESERVING_USER", name)

    def reserve():
        return book.value("SELECT sum(reserve) FROM reserving.reserves")

    book.load(yearly("motor", PAID))
    book.configure(MOTOR)
    assert "approval" in refused(book, "lock", "--as-of", DEC, "--despite", "haste")
    book.configure(APPROVAL + MOTOR + '[portfolios.fire]\nlines = ["fire"]\n')
    be("ann")
    book.close(DEC, "--portfolio", "motor")
    proposal = ("--portfolio", "motor", "--as-of", DEC, "--set", "options.tail=1.1")
    assert (
        run("judgement", "propose", "--config", book.config, *proposal, "--reason", "r").status == 0
    )
    assert "ann prepared J1" in refused(book, "lock", "--as-of", DEC, "--despite", "haste")
    be("bob")
    refusal = refused(book, "lock", "--as-of", DEC)
    assert "'fire' is not published" in refusal
    assert "J1 by ann" in refusal
    assert run("judgement", "approve", "J1", "--config", book.config).status == 0
    assert "J1" in refused(book, "lock", "--as-of", DEC)
    book.close(DEC, status=1)
    refusal = refused(book, "lock", "--as-of", DEC)
    assert "'fire' failed" in refusal
    assert "J1" not in refusal
    ok(book, "lock", "--as-of", DEC, "--despite", "fire starts in January")
    assert "fire starts in January" in book.value("SELECT reason FROM reserving.events")
    signed_run, before = book.value("SELECT run_id FROM reserving.events"), reserve()

    be("ann")
    book.load([payment("motor", "2025-03-01", "2025-08-01", 300)])
    assert "J2" in book.close(DEC, "--portfolio", "motor", "--restate", "late", status=1).err
    asked = book.rows("SELECT * FROM reserving.judgements WHERE id = 'J2'")[0]
    restoring = ("restore", "--run", asked["subject"], "--restate", "late")
    assert "J2" in refused(book, *restoring)
    assert run("judgement", "approve", "J2", "--config", book.config).status == 1
    assert reserve() == before
    be("bob")
    assert run("judgement", "approve", "J2", "--config", book.config).status == 0
    ok(book, *restoring)
    assert reserve() - before == pytest.approx(asked["effect"], abs=0.01)
    assert asked["effect"] > 0

    going_back = ("restore", "--run", signed_run, "--restate", "a duplicate")
    assert "J3" in refused(book, *going_back)
    be("ann")
    assert run("judgement", "approve", "J3", "--config", book.config).status == 0
    ok(book, *going_back)
    assert reserve() == before
    # The first approval is used up.
    assert "J4" in refused(book, *restoring)
    events = book.rows("SELECT event, person FROM reserving.events ORDER BY happened_at")
    expected = [("locked", "bob"), ("restated", "bob"), ("restored", "ann")]
    assert [tuple(row.values()) for row in events] == expected
    ok(book, "verify", "--as-of", DEC)
