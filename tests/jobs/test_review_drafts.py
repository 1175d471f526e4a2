"""Drafts and saving on the review page, in Chromium, with several people on one warehouse."""

import threading
import time
from contextlib import ExitStack, contextmanager
from datetime import date

import pytest
import uvicorn

from reserving_jobs._config import load_config
from reserving_jobs._judgement.acts import decide
from reserving_jobs._judgement.entries import read_entries
from reserving_jobs._review.actions import Action
from reserving_jobs._review.app import application
from reserving_jobs._review.guard import Guard
from reserving_jobs._review.review import Review
from reserving_jobs._review.routes import Person, Role
from reserving_jobs._review.server import LOOPBACK, listening
from reserving_lib import ReservingError
from reserving_lib._portfolio import valuation
from tests.support.book import Book, yearly
from tests.support.review import Page

INCREMENTS = [[100, 50, 30, 9], [200, 120, 50], [300, 140], [400]]
PORTFOLIO = '[portfolios.p]\nlines = ["a", "b"]\noptions.selection = [{ latest = 3 }]\n'
STORE = '[judgement]\nstore = "warehouse"\n'
DECEMBER = date(2025, 12, 31)


def _closed(book, settings):
    book.load(yearly("a", INCREMENTS) + yearly("b", INCREMENTS))
    book.configure(settings)
    book.close()
    return book


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    return _closed(Book(tmp_path_factory.mktemp("drafts"), migrated=True), PORTFOLIO)


@pytest.fixture
def in_file(closed):
    """A book that keeps its judgement in the file, and has no draft."""
    closed.configure('[checks]\nimplausible = "block"\n' + PORTFOLIO)
    for draft in closed.folder.glob("**/drafts/*"):
        draft.unlink()
    return closed


@contextmanager
def _address(app, name):
    with listening(LOOPBACK, 0) as listener:
        port = listener.getsockname()[1]
        guarded = Guard(app, "token", port, Person(name, frozenset(Role)))
        server = uvicorn.Server(uvicorn.Config(guarded, lifespan="off", log_config=None))
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://{LOOPBACK}:{port}/line?token=token"
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def _pages(book, browser, *names):
    """One review, newly started, and a tab of it for each name."""
    app = application(Review.of_closes(book.config, None))
    with ExitStack() as stack:
        pages = [Page(browser, stack.enter_context(_address(app, name))) for name in names]
        for page in pages:
            stack.callback(page.tab.close)
        yield pages
        assert not [error for page in pages for error in page.errors]


def _reserve(page):
    return page.figures()["reserve"]


def _catch_up(page):
    page.tab.evaluate("catchUp()")
    page.settle()


def _type_adjustment(page, amount, reason):
    page.tab.get_by_label("Amount", exact=True).fill(amount)
    page.tab.get_by_label("Reason", exact=True).fill(reason)


def _adjustments(book):
    found = load_config(book.config).portfolios["p"].adjustments
    return [(each.amount, each.comment) for each in found]


def test_what_is_typed_stays_and_a_double_click_acts_once(in_file, browser):
    with _pages(in_file, browser, "ann") as (page,):
        published = _reserve(page)
        _type_adjustment(page, "10", "typed")
        page.click("of 2023 from 12 months")
        page.click("Undo")
        page.choose("line", "b")
        assert page.tab.get_by_label("Amount", exact=True).input_value() == ""
        page.choose("line", "a")
        page.tab.reload()
        page.tab.wait_for_selector("#methods table")
        page.tab.get_by_role("button", name="Add", exact=True).dblclick()
        page.settle()
        assert _reserve(page) == pytest.approx(published + 10)

        page.adjust("2025", "20", "second")
        page.adjust("2025", "40", "third")
        page.tab.get_by_label("Withdraw +10").dblclick(delay=150)
        page.settle()
        assert _reserve(page) == pytest.approx(published + 60)
        # Two rows of one list are clicked before the first answer comes.
        page.tab.evaluate(
            """() => ["latest", "+20"].forEach((words) => document
                .querySelector(`[aria-label^="Withdraw"][aria-label*="${words}"]`).click())"""
        )
        page.settle()
        assert "third" in page.text("#judgement")

        _type_adjustment(page, "80", "")
        page.press("Control+s")
        assert not page.tab.locator("#save-dialog").is_visible()
        _type_adjustment(page, "80", "not added")
        page.save("all of it")
        assert [amount for amount, _ in _adjustments(in_file)] == [20, 40, 80]


def test_a_tab_saves_only_its_own_choices_and_a_withdrawal_erases_no_reason(in_file, browser):
    with _pages(in_file, browser, "ann", "ann") as (one, other):
        one.adjust("2025", "10", "mine")
        _catch_up(other)
        other.adjust("2025", "20", "the other tab's")
        assert "another tab" in one.save("first reason")
        assert _adjustments(in_file) == [(10, "first reason")]
        _catch_up(other)
        other.save("second reason")
        assert _adjustments(in_file) == [(10, "first reason"), (20, "second reason")]

        other.click("Withdraw +10")
        other.save("it was paid")
    assert _adjustments(in_file) == [(20, "second reason")]
    (remark,) = (line for line in in_file.config.read_text().split("\n") if "#" in line)
    assert all(words in remark for words in ("amount = 10", "first reason", "it was paid"))


def test_no_reason_is_asked_for_what_cannot_be_saved(in_file, browser):
    with _pages(in_file, browser, "ann") as (page,):
        page.type("Factor by hand from 12 months", "0.2")
        page.press("Control+s")
        assert "would not publish" in page.text("#message")
        page.type("Factor by hand from 12 months", "1.6")
        drafted, text = _reserve(page), in_file.config.read_text()

        in_file.config.write_text(text + "broken")
        _catch_up(page)
        page.press("Control+s")
        assert page.notices() == ["unreadable"]
        assert not page.tab.locator("#save-dialog").is_visible()

        adjustment = 'adjustments = [{ lines = ["b"], origin = 2025, amount = 7, reason = "x" }]\n'
        in_file.config.write_text(text + adjustment)
        page.press("Control+s")
        assert page.notices() == ["file_edited", "judgement_changed"]
        assert _reserve(page) == pytest.approx(drafted + 7)
        page.type("Why does the judgement change?", "merged")
        assert adjustment in in_file.config.read_text() and "merged" in in_file.config.read_text()


def test_two_people_merge_and_clash_and_the_close_publishes_their_page(book, browser):
    _closed(book, STORE + PORTFOLIO)
    with _pages(book, browser, "ann", "bob") as (ann, bob):
        published = _reserve(ann)
        ann.adjust("2025", "10", "ann on a")
        ann.choose("line", "b")
        ann.click("of 2023 from 12 months")
        drafted = _reserve(ann)
        _catch_up(bob)
        assert _reserve(bob) == published != drafted

    with _pages(book, browser, "ann", "bob") as (ann, bob):
        assert _reserve(ann) == drafted
        bob.adjust("2025", "200", "bob on a")
        bob.save("bob's reason")
        _catch_up(ann)
        assert ann.notices() == ["judgement_changed", "clash"]
        assert all(side in ann.text("[data-code=clash]") for side in ("ann on a", "bob on a"))
        assert _reserve(ann) == pytest.approx(drafted - 10 + 200)
        ann.click("Put mine on top")
        assert _reserve(ann) == pytest.approx(drafted + 200)

        bob.adjust("2025", "3000", "too late")
        ann.save("ann's reason")
        _catch_up(bob)
        bob.click("Take theirs")
        assert bob.button("Save…").is_disabled()
        shown = bob.figures()
        assert shown == ann.figures() and shown["reserve"] == pytest.approx(drafted + 200)

        entries = {(e.prepared_by, e.lines): e for e in read_entries(load_config(book.config))}
        assert {key: (entry.reason, entry.effect) for key, entry in entries.items()} == {
            ("bob", ("a",)): ("bob's reason", 200),
            ("ann", ("a",)): ("ann's reason", 10),
            ("ann", ("b",)): ("ann's reason", pytest.approx(drafted - published - 10, abs=0.01)),
        }
        ann.adjust("2025", "5", "for later")
        book.close()
        closed = book.value("SELECT sum(reserve) FROM reserving.reserves")
        assert closed == pytest.approx(shown["reserve"], rel=1e-12)
        assert book.run("lock", "--as-of", DECEMBER).status == 0
        ann.press("Control+s")
        assert ann.notices() == ["locked", "closed_again"]
        assert ann.button("Save…").is_disabled()
        assert not ann.tab.locator("#save-dialog").is_visible()

        ann.click("of 2022 from 12 months")
        book.close("2026-01-31")
        _catch_up(bob)
        _catch_up(ann)
        assert "2026-01-31" in bob.text("h1") and "newer_month" in ann.notices()
        ann.click("Carry my draft over")
        # The exclusion names an age of December's triangle.
        assert ann.notices()[-1] == "set_aside"
        assert _reserve(ann) == pytest.approx(_reserve(bob) + 5)


def _drafted(review, name, line, amount):
    seat = review.seat(name)
    action = Action(kind="adjustment", origin="2025", number=str(amount), reason="x")
    seat.session.change(seat.session.place("p", line, None), action)
    review.keep(seat)
    return seat


def test_an_entry_is_in_the_figures_once_it_is_approved_and_no_draft_waits_for_a_close(embedded):
    _closed(embedded, STORE + "approval = true\n" + PORTFOLIO)
    review = Review.of_closes(embedded.config, None)

    def adjustments(seat):
        review.catch_up(seat)
        return [each.amount for each in seat.session.judgements["p"].bookings["rest"].adjustments]

    _drafted(review, "ann", "a", 10)
    ann, bob = _drafted(review, "ann", "b", 20), _drafted(review, "bob", "a", 40)
    ann.session.save(ann.session.filing(), "why", "ann")
    assert adjustments(ann) == []
    # Bob has not seen Ann's entry, and nothing of his may be stored beside it unseen.
    with pytest.raises(ReservingError, match="just saved the same line"):
        bob.session.save(bob.session.filing(), "why", "bob")
    config = load_config(embedded.config)
    assert [entry.state for entry in read_entries(config)] == ["proposed", "proposed"]
    decide(config, "cy", "J2", "approve")
    assert adjustments(ann) == adjustments(bob) == [20]
    assert len(bob.session.set_aside) == 1

    with embedded.connect() as database:
        database.execute("CREATE TABLE written (n INT)")
        start = time.monotonic()
        assert adjustments(_drafted(review, "cy", "a", 80)) == [20, 80]
        assert time.monotonic() - start < config.warehouse.lock_wait_seconds / 2
    assert review.seat("cy").troubles == {}
    assert len(list(embedded.folder.glob("**/drafts/*"))) == 2


def test_one_persons_slow_valuation_holds_up_no_other(in_file, monkeypatch):
    review, data_on = Review.of_closes(in_file.config, None), valuation.data_on
    has_begun, may_end = threading.Event(), threading.Event()

    def held_up(*arguments, **options):
        if not has_begun.is_set():
            has_begun.set()
            may_end.wait(60)
        return data_on(*arguments, **options)

    monkeypatch.setattr(valuation, "data_on", held_up)
    slow = threading.Thread(target=_drafted, args=(review, "ann", "a", 10))
    slow.start()
    has_begun.wait()
    _drafted(review, "bob", "b", 20)
    has_overtaken = not review.seat("ann").session.has_changes and slow.is_alive()
    may_end.set()
    slow.join()
    assert has_overtaken
