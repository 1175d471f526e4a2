"""The table `review`, and the person that follows from a provider's claims."""

import pytest

from reserving_jobs._config.review import Review
from reserving_jobs._review.provider import person_of
from reserving_jobs._review.routes import Person, Role
from reserving_lib import ReservingError, checked

TABLE = {
    "url": "https://reserving.example.com",
    "issuer": "https://login.example.com/insurer",
    "client_id": "reserving",
    "client_secret": "${SECRET}",
    "roles": {"preparer": ["actuaries"], "approver": ["chief actuaries"]},
}


def _settings(**changed):
    return checked(TABLE | changed, Review, "review")


@pytest.mark.parametrize(
    "changed",
    [
        {"url": "http://reserving.example.com"},
        {"url": "https://example.com/reserving"},
        {"url": "https://example.com:hunter2"},
        {"url": "reserving.example.com"},
        {"issuer": "http://login.example.com"},
        {"issuer": "https://me:hunter2@login.example.com"},
        {"client_secret": "hunter2"},
        {"roles": {}},
        {"session_minutes": 0},
    ],
)
def test_an_unsafe_setting_is_refused_by_its_name_and_not_repeated(changed):
    with pytest.raises(ReservingError, match=next(iter(changed))) as refusal:
        _settings(**changed)
    assert "hunter2" not in str(refusal.value)


def test_the_address_is_compared_as_a_browser_writes_it():
    assert _settings(url="HTTPS://Example.com:443/").origin == "https://example.com"
    assert _settings(url="https://example.com:8443").origin == "https://example.com:8443"


def test_a_name_that_the_user_can_choose_is_not_taken_unasked():
    claims = {"sub": "u17", "name": "anna", "preferred_username": "anna", "email": "anna@x"}
    assert person_of(claims, _settings()) == Person("u17", frozenset())
    with pytest.raises(ReservingError, match="not verified"):
        person_of(claims, _settings(name_claim="email"))
    verified = claims | {"email_verified": True}
    assert person_of(verified, _settings(name_claim="email")).name == "anna@x"
    with pytest.raises(ReservingError, match="upn"):
        person_of(claims, _settings(name_claim="upn"))


@pytest.mark.parametrize(
    ("groups", "roles"),
    [
        ("chief actuaries", {Role.APPROVER}),
        (["actuaries", "chief actuaries"], {Role.PREPARER, Role.APPROVER}),
        (["Actuaries", "approver", {"actuaries": 1}], set()),
    ],
)
def test_only_a_groups_whole_name_gives_its_role(groups, roles):
    assert person_of({"sub": "u", "teams": groups}, _settings(groups_claim="teams")).roles == roles
