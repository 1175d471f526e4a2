"""What the documented roles can and cannot do, each logged in to a real PostgreSQL."""

import copy

import pytest

from reserving_lib import ReservingError
from tests.support.book import Book, payment, run, yearly

NOV, DEC = "2025-11-30", "2025-12-31"
PAID = [[900, 400, 100, 20], [1000, 450, 130], [1100, 520], [1150]]
SETTINGS = (
    '[judgement]\nstore = "warehouse"\napproval = true\n[portfolios.motor]\nlines = ["motor"]'
)
MEMBERS = {
    "robot": "reserving_close",
    "ann": "reserving_person",
    "bob": "reserving_person",
    "service": "reserving_review",
    "dashboard": "reserving_bi",
}
NEXT = "(SELECT max(position) + 1 FROM reserving.judgements)"


def ok(done):
    assert done.status == 0, done.err
    return done


def judge(book, *arguments):
    return run("judgement", *arguments, "--config", book.config)


@pytest.fixture(scope="module")
def team(postgres, tmp_path_factory):
    """By login, after closes, two locks, a restatement and a restore. Entry J4 is waiting."""
    admin = Book(tmp_path_factory.mktemp("roles"), postgres.new_database())
    admin.load(yearly("motor", PAID))
    books = {}
    for name in ("keeper", "stranger", *MEMBERS):
        admin.execute(f"CREATE ROLE {name} LOGIN PASSWORD 'secret'")
        book = books[name] = copy.copy(admin)
        book.url = f"postgresql://{name}:secret@{admin.url.rpartition('@')[2]}"
        book.config = admin.folder / f"{name}.toml"
        book.configure(SETTINGS)
    admin.execute(f"GRANT CREATE ON DATABASE {admin.url.rpartition('/')[2]} TO keeper")
    admin.execute("GRANT SELECT ON claim_payments TO PUBLIC")
    if (done := books["keeper"].run("migrate")).status:
        # It names the statements that an administrator must run.
        admin.execute(done.err.split("`")[1])
    for _ in range(2):
        ok(books["keeper"].run("migrate"))
    for name, role in MEMBERS.items():
        admin.execute(f"GRANT {role} TO {name}")

    robot, ann, bob = (books[name] for name in ("robot", "ann", "bob"))
    proposal = ("propose", "--portfolio", "motor", "--reason", "slow claims", "--as-of")
    ok(judge(ann, *proposal, NOV, "--set", "options.tail=1.1"))
    ok(judge(bob, "approve", "J1"))
    ok(robot.run("check"))
    for day in (NOV, DEC, NOV):
        robot.close(day)
    signed = robot.value(
        f"SELECT run_id FROM reserving.current_runs WHERE valuation_date = '{NOV}'"
    )
    for day in (NOV, DEC):
        ok(bob.run("lock", "--as-of", day))
    admin.load([payment("motor", "2025-03-01", "2025-08-01", 300)])
    robot.close(NOV, "--restate", "a missed batch", status=1)
    restated = robot.value("SELECT subject FROM reserving.judgements WHERE id = 'J2'")
    ok(judge(bob, "approve", "J2"))
    ok(robot.run("restore", "--run", restated, "--restate", "a missed batch"))
    going_back = ("restore", "--run", signed, "--restate", "a duplicate")
    assert ann.run(*going_back).status == 1
    ok(judge(bob, "approve", "J3"))
    ok(ann.run(*going_back))
    ok(judge(ann, *proposal, "2026-01-31", "--set", "options.tail=1.2"))
    return books | {"admin": admin}


def test_each_act_has_its_role_as_its_person(team, monkeypatch):
    monkeypatch.setenv("RESERVING_USER", "bob")
    assert "ann prepared" in team["ann"].run("lock", "--as-of", NOV).err
    reader = team["dashboard"]
    events = reader.rows("SELECT event, person FROM reserving.events ORDER BY happened_at")
    assert [tuple(row.values()) for row in events] == [
        *[("locked", "bob")] * 2,
        ("restated", "robot"),
        ("restored", "ann"),
    ]
    assert reader.rows("SELECT DISTINCT person FROM reserving.runs") == [{"person": "robot"}]
    ok(reader.run("verify", "--as-of", DEC))


@pytest.mark.parametrize("name", ["robot", "ann", "service", "dashboard"])
def test_no_role_rewrites_history(team, name):
    tables = ("reserves_history", "checks_history", "movements_history", "run_history", "events")
    tables += ("seals", "judgements", "signed_reports", "signed_company", "company", "current_runs")
    statements = [
        statement
        for table in (f"reserving.{each}" for each in tables)
        for statement in (
            f"UPDATE {table} SET valuation_date = valuation_date",
            f"DELETE FROM {table}",
            f"TRUNCATE {table}",
            f"DROP TABLE {table} CASCADE",
            f"ALTER TABLE {table} DISABLE TRIGGER USER",
        )
    ]
    statements += [
        f"INSERT INTO reserving.{table} SELECT * FROM reserving.{table}"
        for table in tables
        if table != "current_runs"
    ]
    statements += [
        "INSERT INTO reserving.movements_history (valuation_date, portfolio, amount) "
        f"VALUES ('{DEC}', 'ghost', 1)",
        f"INSERT INTO reserving.current_runs VALUES ('{DEC}', 'ghost', 'x')",
        "INSERT INTO reserving.events (valuation_date, person) VALUES ('2020-01-31', 'bob')",
        "INSERT INTO reserving.run_history (valuation_date, person) VALUES ('2020-01-31', 'bob')",
    ]
    with team[name].connect() as database:
        for statement in statements:
            with pytest.raises(ReservingError, match=r"denied|must be|cannot|only"):
                database.execute(statement)


def decision(person, reason="reason"):
    same = "id, valuation_date, portfolio, kind, prepared_by, prepared_at, changes"
    return (
        f"INSERT INTO reserving.judgements ({same}, position, reason, state, decided_by, "
        f"approved_by) SELECT {same}, {NEXT}, {reason}, 'approved', '{person}', '{person}' "
        "FROM reserving.judgements WHERE id = 'J4'"
    )


@pytest.mark.parametrize(
    ("name", "statement", "refusal"),
    [
        ("ann", decision("bob"), "logged in"),
        ("ann", decision("ann"), "not prepared"),
        ("robot", decision("robot"), "only a person"),
        ("service", decision("ann"), "not prepared"),
        ("bob", decision("bob", "'another text'"), "as it was proposed"),
        ("bob", decision("bob"), None),
        ("service", decision("carol@example.com"), None),
    ],
)
def test_only_the_service_decides_in_the_name_of_another(team, name, statement, refusal):
    if refusal is None:
        team[name].execute(f"BEGIN; {statement}; ROLLBACK")
        return
    with pytest.raises(ReservingError, match=refusal):
        team[name].execute(statement)


def test_a_missing_privilege_is_named(team):
    assert "lacks INSERT on reserving." in team["dashboard"].close("2026-01-31", status=1).err
    assert "lacks SELECT on reserving." in team["stranger"].close("2026-01-31", status=1).err
    assert "does not own" in team["robot"].run("migrate").err


def test_a_later_view_can_be_read(team):
    team["keeper"].execute("CREATE VIEW reserving.later AS SELECT 1 AS one")
    assert team["dashboard"].value("SELECT one FROM reserving.later") == 1
