"""`reserving review --serve`, a real OpenID Connect provider on loopback, and people at both."""

import base64
import hashlib
import os
import re
import threading
from contextlib import contextmanager
from unittest import mock
from urllib.parse import urljoin

import flask
import oidc_provider_mock
import requests
from werkzeug.serving import make_server

from tests.support.postgres import free_port
from tests.support.review import Page, reviewing

# Each person's groups.
PEOPLE = {
    "rita": ["finance"],
    "paul": ["actuaries", "canteen"],
    "anna": ["chief actuaries"],
    "bea": ["actuaries", "chief actuaries"],
    "nora": ["canteen"],
}
SETTINGS = """
[review]
url = "{url}"
issuer = "{issuer}"
client_id = "{client_id}"
client_secret = "${{REVIEW_CLIENT_SECRET}}"
roles = {{ reader = ["finance"], preparer = ["actuaries"], approver = ["chief actuaries"] }}
"""


def client():
    """It keeps cookies as a browser does, and goes by no proxy."""
    session = requests.Session()
    session.trust_env = False
    return session


def _require_pkce(app):
    """The provider itself would let a client leave it out."""
    challenges = set()

    @app.before_request
    def check():
        request = flask.request
        if request.path == "/oauth2/authorize" and request.args["code_challenge_method"] == "S256":
            challenges.add(request.args["code_challenge"])
        if request.path == "/oauth2/token":
            digest = hashlib.sha256(request.form["code_verifier"].encode()).digest()
            if base64.urlsafe_b64encode(digest).decode().rstrip("=") not in challenges:
                flask.abort(400)


@contextmanager
def provider():
    """Gives its issuer. To a browser it is another site than the review, which is localhost."""
    users = [
        oidc_provider_mock.User(sub=name, claims={"groups": groups, "name": "The Chief Actuary"})
        for name, groups in PEOPLE.items()
    ]
    app = oidc_provider_mock.app(
        require_client_registration=True, require_nonce=True, user_claims=users
    )
    _require_pkce(app)
    server = make_server("127.0.0.1", 0, app, threaded=True)
    thread = threading.Thread(target=server.serve_forever, args=(0.05,))
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        thread.join()


class Team:
    """The review's registration at a provider. `settings` is its table of the configuration."""

    def __init__(self, issuer, scheme="http"):
        self.port = free_port()
        self.issuer, self.url = issuer, f"{scheme}://localhost:{self.port}"
        wanted = {"redirect_uris": [f"{self.url}/signed-in"]}
        made = client().post(f"{issuer}/oauth2/clients", json=wanted).json()
        self.secret = made["client_secret"]
        self.settings = SETTINGS.format(url=self.url, issuer=issuer, client_id=made["client_id"])

    def way_back(self, session, name):
        """The address with which the provider sends a person back to the review."""
        at_the_provider = session.get(self.url, allow_redirects=False).headers["location"]
        answer = session.post(at_the_provider, {"sub": name}, allow_redirects=False)
        return answer.headers["location"]

    def signed_in(self, name):
        session = client()
        session.get(self.way_back(session, name), allow_redirects=False)
        return session

    def post(self, session, path, message=None, **headers):
        headers = {"Origin": self.url} | headers
        return session.post(urljoin(self.url, path), json=message or {}, headers=headers)

    def page(self, browser, name):
        context = browser.new_context()
        # The provider's form would fetch its style from the internet.
        context.route(re.compile("^https:"), lambda route: route.abort())
        tab = context.new_page()
        tab.goto(self.url)
        tab.get_by_role("button", name=name, exact=True).click()
        tab.wait_for_selector("#person")
        tab.close()
        return Page(context, self.url)


@contextmanager
def serving(book, team, *arguments):
    """The book's configuration must have `team.settings`."""
    with (
        mock.patch.dict(os.environ, REVIEW_CLIENT_SECRET=team.secret),
        reviewing("--config", book.config, "--serve", "--port", str(team.port), *arguments),
    ):
        yield
