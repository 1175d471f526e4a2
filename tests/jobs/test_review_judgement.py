"""What a review writes: judgement for one line from one month on, in any layout of TOML."""

import tomllib
from datetime import date

import numpy as np
import pytest

import reserving_lib as rl
from reserving_jobs._review.actions import Action
from reserving_jobs._review.choices import AVERAGES
from reserving_jobs._review.config_file import ConfigFile
from reserving_jobs._review.judgement import Judgement, at
from reserving_jobs._review.month import Month
from reserving_jobs._review.session import Session
from reserving_jobs._review.single import FileSubject
from reserving_jobs._review.tails import fitted_curve
from reserving_jobs._review.toml_text import comments, with_value

DAY, MONTH_BEFORE = date(2025, 12, 31), date(2025, 11, 30)
HEAD = '[warehouse]\nurl = "postgresql://me:secret@db/x"\n[portfolios."p 1"]\nlines = ["a", "b"]\n'
EARLIER = """
options.selection = [
    { exclude = [{ origin = 2019, age = 12 }, { origin = 2020, age = 24 }], average = "simple" },
    { latest = 4, factors = { 36 = 1.1 }, since = 2024-12-31, comment = "why # not" },   # kept
    { average = "volume", lines = ["b"], since = "2025-06-30" },
    { drop_high = 1, since = 2025-12-15 },
    { latest = 2, since = 2026-06-30 },
]
options.tail = 1.05   # by hand
by_origin = [{ newest = 2, method = "blend" }]
adjustments = [{ lines = ["a", "b"], origin = 2024, amount = 9, reason = "known" }]
"""


def _triangle():
    random = np.random.default_rng(1)
    steps = 100 * 0.6 ** np.arange(8) * random.lognormal(0, 0.2, (2, 8, 8))
    known = np.where(np.add.outer(range(8), range(8)) < 8, steps, np.nan)
    calendar = rl.Calendar(valuation_date=DAY)
    return rl.Triangle.from_incremental(
        known, lines=["a", "b"], origins=range(2018, 2026), calendar=calendar
    )


class _Portfolio(FileSubject):
    def bookings(self, settings):
        return super().bookings({k: v for k, v in settings.items() if k != "lines"})


def _session(path):
    file = ConfigFile(path)
    settings = file.portfolios["p 1"]
    subject = _Portfolio("p 1", settings, (_triangle(), None, None), None)
    return Session(Month("", {"p 1": Judgement(subject, settings)}, file))


def _reserves(session, day):
    booking = session.judgements["p 1"].bookings["rest"]
    return booking.on(day).apply(_triangle()).payments.sum(axis=2)


def _random_action(random):
    cell = {"origin": str(random.choice([2019, 2020, 2021])), "age": int(random.choice([12, 24]))}
    kinds = ["selection", "tail", "by_origin", "adjustments"]
    return [
        Action(kind="exclude", **cell),
        Action(kind="include", **cell),
        Action(kind="average", name=str(random.choice(list(AVERAGES)))),
        Action(kind="factor", age=36, number=str(random.choice(["", "1.2"]))),
        Action(kind="tail", name=str(random.choice(["", "bondy"]))),
        Action(
            kind="method", origin=str(random.choice([2023, 2025])), position=int(random.integers(2))
        ),
        Action(kind="adjustment", origin="2022", number="5", reason="x"),
        Action(kind="withdraw", name=str(random.choice(kinds))),
    ][random.integers(8)]


@pytest.mark.parametrize("seed", range(6))
def test_changes_leave_the_other_line_and_the_earlier_months_as_they_were(tmp_path, seed):
    path, random = tmp_path / "reserving.toml", np.random.default_rng(seed)
    path.write_text(HEAD + EARLIER)
    session = _session(path)
    place = session.place(None, "a", None)
    before = {day: _reserves(session, day) for day in (date(2024, 6, 30), MONTH_BEFORE, DAY)}
    for _ in range(2):
        for _ in range(7):
            try:
                session.change(place, _random_action(random))
            except rl.ReservingError as error:
                assert "a rule leaves" in str(error) or "out of date" in str(error)
        shown = _reserves(session, DAY)
        session.save(session.filing(), "because", "me")
        session = _session(path)
        assert np.array_equal(_reserves(session, DAY), shown)
    assert not np.allclose(shown[0], before[DAY][0])
    assert shown[1] == pytest.approx(before.pop(DAY)[1], rel=1e-12)
    for day, reserves in before.items():
        assert _reserves(session, day) == pytest.approx(reserves, rel=1e-12)
    added = comments(path.read_text()) - comments(HEAD + EARLIER)
    assert comments(path.read_text()) - added == comments(HEAD + EARLIER)
    assert all('because "because"' in comment for comment in added)


def test_each_action_gives_what_the_same_judgement_gives_when_it_is_typed(tmp_path):
    path = tmp_path / "reserving.toml"
    path.write_text(HEAD + EARLIER)
    session = _session(path)
    for action in (
        Action(kind="include", origin="2020", age=24),
        Action(kind="exclude", origin="2021", age=24),
        Action(kind="average", name="Simple, latest 5"),
        Action(kind="factor", age=48, number="1.07"),
        Action(kind="tail"),
        Action(kind="method", origin="2024", position=0),
        Action(kind="withdraw", name="adjustments"),
    ):
        session.change(session.place(None, "a", None), action)
    excluded = [rl.Exclusion(origin=2019, age=12), rl.Exclusion(origin=2021, age=24)]
    by_hand = {36: 1.1, 48: 1.07}
    selection = rl.Selection(exclude=excluded, average="simple", latest=5, factors=by_hand)
    by_origin = [rl.Override(newest=1, method="blend")]
    typed = rl.book(_triangle(), options={"selection": selection}, by_origin=by_origin)
    assert _reserves(session, DAY)[0] == pytest.approx(typed.payments.sum(axis=2)[0], rel=1e-12)


LAYOUTS = [
    "",
    "options.tail = 1.02  # one\nmethod = 'blend'\noptions.pool = true\n",
    "options.selection = { latest = 5 }  # one\n",
    "# one\noptions.selection.latest = 5  # two\ngrain = 'year'\n"
    "options.selection.drop_high = 1 # three\n",
    "options = { tail = 1.02 }  # one\n",
    "options = { selection = [{ latest = 5 }] }  # one\n",
    "options.selection = [  # one\n  { latest = 5 },  # two\n  # three\n  { latest = 3 }\n]\n",
    "[portfolios.'p 1'.options]  # one\ntail = 1.02\n",
    "[portfolios.'p 1'.options.tail]\nfactor = 1.02  # one\n",
    "[portfolios.'p 1'.options.selection]  # one\n# two\nlatest = 5  # three\n",
    "[[portfolios.'p 1'.options.selection]]  # one\nlatest = 5  # two\n\n# three\n[report]\n",
    "[report]\n[[portfolios.'p 1'.options.selection]]\nlatest = 5\nfactors.12 = 2  # one\n",
    "[[portfolios.'p 1'.reinsurance]]\nname = '''#\n[x]'''  # one\n[portfolios.'p 1'.parts.x]\n",
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("after", ["", "\n# The next.\n[portfolios.other]\nx = { a = 2020-01-31 }"])
def test_any_layout_takes_the_entries_and_keeps_its_comments(layout, after):
    text, path = HEAD + layout + after, ("portfolios", "p 1", "options", "selection")
    entries = [
        {"latest": 5, "until": MONTH_BEFORE},
        {"factors": {"12": 1.5}, "comment": '\x1b"\n\\é'},
    ]
    for wanted in (entries, entries[1:], []):
        edited = with_value(text, path, wanted)
        assert at(tomllib.loads(edited), path) == wanted
        assert comments(edited) == comments(text)
        assert edited.startswith(HEAD) and after in edited
        text = edited


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\n")]
)
def test_the_file_keeps_its_encoding_its_line_ends_and_its_mode(tmp_path, encoding, line_end):
    path, text = tmp_path / "reserving.toml", f"# Kfz-Schäden\n{HEAD}".replace("\n", line_end)
    path.write_bytes(text.encode(encoding))
    path.chmod(0o640)
    session = _session(path)
    session.change(session.place(None, None, None), Action(kind="tail", number="1.1"))
    with pytest.raises(rl.ReservingError, match="say in the comment why"):
        session.save(session.filing(), " ", "me")
    session.save(session.filing(), "größer", "me")
    written = path.read_bytes()
    assert written.startswith(text.encode(encoding))
    assert f'since = {DAY}, comment = "größer" }},{line_end}' in written.decode(encoding)
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_changes_after_its_difference_was_shown_is_not_overwritten(tmp_path):
    path = tmp_path / "reserving.toml"
    text = (
        '[portfolios."p 1"]\nlines = ["a", "b"]\n[warehouse]\nurl = "postgresql://me:secret@db/x"\n'
    )
    path.write_text(text)
    session = _session(path)
    session.change(session.place(None, None, None), Action(kind="tail", number="1.1"))
    assert "//me:***@db" in session.month.destination.preview(session.judgements)
    path.write_text(text + "# theirs\n")
    with pytest.raises(rl.ReservingError, match="has changed since"):
        session.save(session.filing(), "mine", "me")
    assert path.read_text() == text + "# theirs\n"
    assert session.has_changes


@pytest.mark.parametrize("curve", ["exponential", "inverse_power"])
def test_the_drawn_curve_is_the_regression_on_the_factors(curve):
    rows = rl.chain_ladder(_triangle().select(["a"]), tail=curve).table("factors").to_pylist()
    steps = [(row["age"], row["factor"]) for row in rows[:-1]]
    ages, factors = np.array(steps[:7]).T
    time = np.log(ages) if curve == "inverse_power" else ages
    expected = 1 + np.exp(np.polyval(np.polyfit(time, np.log(factors - 1), 1), time))
    assert list(map(fitted_curve(curve, steps[7:]), ages)) == pytest.approx(expected)
