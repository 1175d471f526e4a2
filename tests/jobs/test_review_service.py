"""`reserving review --serve`, with a real provider of sign-in and a real PostgreSQL."""

import copy
import socket
import time
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import parse_qs, urlsplit

import pytest

from reserving_jobs._config import load_config
from reserving_jobs._review.app import application, routes
from reserving_jobs._review.provider import Provider
from reserving_jobs._review.review import Review
from reserving_jobs._review.routes import PAGES, Role
from reserving_lib import ReservingError
from tests.support.book import Book, run, yearly
from tests.support.team import Team, client, provider, serving

INCREMENTS = [[100, 50, 30, 9], [200, 120, 50], [300, 140], [400]]
SETTINGS = '[judgement]\nstore = "warehouse"\napproval = true\n[portfolios.p]\nlines = ["a"]\n'
COOKIE = "reserving-session"
# Stated here a second time, so that a route cannot be opened to more people by a slip.
FOR_PREPARERS = {"change", "undo", "redo", "settle", "carry", "preview", "save", "withdraw", "mark"}
FOR_APPROVERS = {"approve", "reject"}


@pytest.fixture(scope="module")
def issuer():
    with provider() as found:
        yield found


@pytest.fixture(scope="module")
def closed(tmp_path_factory, postgres):
    book = Book(tmp_path_factory.mktemp("service"), postgres.new_database(migrated=True))
    book.load(yearly("a", INCREMENTS))
    book.configure(SETTINGS)
    book.close()
    return book


def _configured(closed, name, settings):
    """The same warehouse with another file, since a running service follows its own."""
    book = copy.copy(closed)
    book.config = closed.folder / f"{name}.toml"
    book.configure(settings)
    return book


@contextmanager
def _served(closed, team, more=""):
    book = _configured(closed, team.port, SETTINGS + team.settings + more)
    with serving(book, team):
        yield team


@pytest.fixture(scope="module")
def team(closed, issuer):
    with _served(closed, Team(issuer)) as found:
        yield found


@pytest.fixture(scope="module")
def every_route(closed):
    review = Review.of_closes(str(closed.config), None)
    found = routes(review)
    served = {each.path for each in application(review).routes}
    assert served == {*PAGES, *(f"/{each.name}" for each in found)}
    return found


def _cookie(answer, name):
    (line,) = (each for each in answer.raw.headers.getlist("set-cookie") if name in each)
    return {part.strip() for part in line.lower().split(";")[1:]}


def test_each_route_is_closed_to_everyone_without_its_role(team, every_route):
    needs = {role: {each.name for each in every_route if each.role is role} for role in Role}
    assert (needs[Role.PREPARER], needs[Role.APPROVER]) == (FOR_PREPARERS, FOR_APPROVERS)
    closed_to = {
        "rita": FOR_PREPARERS | FOR_APPROVERS,
        "paul": FOR_APPROVERS,
        "anna": FOR_PREPARERS,
        "bea": set(),
    }
    for name, refused in closed_to.items():
        session = team.signed_in(name)
        # A person who passes is then refused for this message, so that nothing changes.
        found = {e.name: team.post(session, e.name, {"?": 1}).status_code for e in every_route}
        assert found == {each.name: 403 if each.name in refused else 400 for each in every_route}


def test_no_route_answers_without_a_session_that_the_service_has_given(team, every_route):
    real = team.signed_in("bea").cookies[COOKIE]
    forged = [client() for _ in range(3)]
    for session, value in zip(forged, ("bea", real[:-1], real.swapcase()), strict=True):
        session.headers["Cookie"] = f"{COOKIE}={value}"
    for session in (client(), team.signed_in("nora"), *forged):
        assert {team.post(session, each.name).status_code for each in every_route} == {401}
        for path in PAGES:
            answer = session.get(team.url + path, allow_redirects=False)
            assert answer.headers["location"].startswith(team.issuer)


def test_another_site_and_another_host_name_are_refused(team, every_route):
    session = team.signed_in("bea")
    for path in ("sign-out", *(each.name for each in every_route)):
        for origin in (team.issuer, "null", None):
            assert team.post(session, path, Origin=origin).status_code == 403
        assert team.post(session, path, Host=f"127.0.0.1:{team.port}").status_code == 403
    assert session.get(team.url, headers={"Origin": team.issuer}).status_code == 403
    assert team.post(session, "show").status_code == 200


def test_a_person_without_a_role_is_told_so(team):
    session = client()
    answer = session.get(team.way_back(session, "nora"))
    assert answer.status_code == 403
    assert "nora" in answer.text and "no role" in answer.text


def test_a_sign_in_ends_only_once_and_in_the_browser_that_began_it(team):
    def is_refused(session, address):
        return session.get(address).status_code == 403 and COOKIE not in session.cookies

    first, second = client(), client()
    assert is_refused(first, team.way_back(first, "bea").replace("state=", "state=x"))
    assert is_refused(first, team.way_back(first, "bea").replace("code=", "code=x"))
    address = team.way_back(first, "bea")
    assert is_refused(second, address)
    second.cookies.update(first.cookies)
    answer = first.get(address, allow_redirects=False)
    assert _cookie(answer, COOKIE) == {"httponly", "samesite=lax", "path=/"}
    assert is_refused(second, address)


@pytest.mark.parametrize("place", ["//localhost:1/", "http://localhost:1/", "/\\localhost:1"])
def test_a_sign_in_leads_to_no_other_site(team, place):
    session = client()
    form = session.get(f"{team.url}/sign-in", params={"to": place}).url
    address = session.post(form, {"sub": "bea"}, allow_redirects=False).headers["location"]
    assert session.get(address, allow_redirects=False).headers["location"] == "/"


def test_the_provider_is_held_to_its_name_and_to_the_nonce(closed, issuer, monkeypatch):
    team = Team(issuer)
    settings = load_config(_configured(closed, "provider", SETTINGS + team.settings).config).review

    def finish(**changed):
        ours = Provider(settings)
        attempt = ours.begin()
        answer = client().post(attempt.url, {"sub": "paul"}, allow_redirects=False)
        (code,) = parse_qs(urlsplit(answer.headers["location"]).query)["code"]
        return ours.finish(replace(attempt, **changed), code)

    monkeypatch.setenv("REVIEW_CLIENT_SECRET", team.secret)
    assert (finish().name, finish().roles) == ("paul", {Role.PREPARER})
    with pytest.raises(ReservingError, match="nonce"):
        finish(nonce="another")
    with pytest.raises(ReservingError, match="calls itself"):
        Provider(replace(settings, issuer=f"{issuer}/"))
    monkeypatch.setenv("REVIEW_CLIENT_SECRET", "not the secret")
    with pytest.raises(ReservingError, match="invalid_client"):
        finish()


def test_a_session_expires_and_its_cookies_are_secure_behind_https(closed, issuer):
    with _served(closed, Team(issuer, "https"), "session_minutes = 0.03") as team:
        # As a proxy that has ended the TLS would ask.
        behind = team.url.replace("https", "http")
        begun = client().get(behind, allow_redirects=False)
        back = client().post(begun.headers["location"], {"sub": "bea"}, allow_redirects=False)
        ended = client().get(
            back.headers["location"].replace(team.url, behind),
            cookies=begun.cookies.get_dict(),
            allow_redirects=False,
        )
        assert {"secure", "httponly"} <= _cookie(begun, "__Host-") & _cookie(ended, "__Host-")
        session = client()
        session.cookies.update(ended.cookies.get_dict())
        assert session.get(behind, allow_redirects=False).status_code == 200
        time.sleep(1.8)
        assert team.post(session, f"{behind}/show").status_code == 401


def test_in_a_browser_the_draft_outlives_the_session(team, browser):
    page = team.page(browser, "paul")
    assert "paul (preparer)" in page.text("#person")
    assert team.secret not in page.tab.content()
    published = page.figures()
    page.adjust("2025", "1000", "a late claim")
    drafted, place = page.figures(), page.tab.url
    assert drafted["reserve"] == pytest.approx(published["reserve"] + 1000)

    page.tab.context.clear_cookies()
    page.button("Undo").click()
    page.button("Sign in again").click()
    page.button("paul").first.click()
    page.tab.wait_for_selector("#methods table")
    assert (page.figures(), page.tab.url) == (drafted, place)

    twin = client()
    twin.cookies.update({each["name"]: each["value"] for each in page.tab.context.cookies()})
    assert team.post(twin, "show").status_code == 200
    page.button("Sign out").click()
    page.tab.wait_for_url("**/signed-out")
    assert team.post(twin, "show").status_code == 401
    assert not page.errors


def test_nothing_listens_without_sign_in_and_a_shared_store(closed, embedded, issuer, monkeypatch):
    def refusal(book, settings, *flags):
        done = _configured(book, "refused", settings).run("review", *flags)
        assert done.status == 1
        return done.err

    review = Team(issuer).settings
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it would listen"))
    monkeypatch.delenv("REVIEW_CLIENT_SECRET", raising=False)
    everywhere = ("--host", "0.0.0.0")
    assert "needs --serve" in refusal(closed, SETTINGS + review, *everywhere)
    assert "needs sign-in" in refusal(closed, SETTINGS, "--serve", *everywhere)
    assert "REVIEW_CLIENT_SECRET" in refusal(closed, SETTINGS + review, "--serve", *everywhere)
    assert "judgement.store" in refusal(closed, f'[portfolios.p]\nlines=["a"]{review}', "--serve")
    assert "PostgreSQL" in refusal(embedded, SETTINGS + review, "--serve")
    assert "needs --config" in run("review", "triangles.csv", "--serve", *everywhere).err
