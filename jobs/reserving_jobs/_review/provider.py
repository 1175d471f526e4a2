"""The OpenID Connect provider, which says who a person is and which groups they are in."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from authlib.common.errors import AuthlibBaseError
from authlib.integrations.base_client import (
    BaseApp,
    FrameworkIntegration,
    OAuth2Mixin,
    OpenIDMixin,
)
from authlib.integrations.requests_client import OAuth2Session
from joserfc.errors import JoseError

from reserving_jobs._config.review import Review
from reserving_jobs._config.secrets import expand
from reserving_jobs._review.routes import Person, Role
from reserving_lib import ReservingError

CALLBACK = "/signed-in"
_WAIT_SECONDS = 10
# A provider gives these claims only for the scope of their kind.
_SCOPES = {"email": "email", "preferred_username": "profile"}


class _Client(OAuth2Mixin, OpenIDMixin, BaseApp):
    """Authlib's client, without a web framework's session to keep its state in."""

    client_cls = OAuth2Session


@dataclass(frozen=True)
class Attempt:
    """A sign-in that has begun. url: where the browser goes for it."""

    url: str
    state: str
    nonce: str
    code_verifier: str


class Provider:
    """Signs in by the code flow, with state, nonce and PKCE. It keeps no token."""

    def __init__(self, settings: Review) -> None:
        self._settings = settings
        self._secret = expand(settings.client_secret)
        if not self._secret:
            raise ReservingError(f"review.client_secret: {settings.client_secret} is empty")
        self._callback = settings.origin + CALLBACK
        scopes = ["openid", _SCOPES.get(settings.name_claim, "openid"), *settings.scopes]
        self._client = _Client(
            FrameworkIntegration("review"),
            client_id=settings.client_id,
            client_secret=self._secret,
            server_metadata_url=f"{settings.issuer.rstrip('/')}/.well-known/openid-configuration",
            client_kwargs={
                "scope": " ".join(dict.fromkeys(scopes)),
                "code_challenge_method": "S256",
                "default_timeout": _WAIT_SECONDS,
            },
        )
        self._discover()

    def _discover(self) -> None:
        with self._asking():
            metadata = self._client.load_server_metadata()
        if metadata.get("issuer") != self._settings.issuer:
            raise ReservingError(
                f"review.issuer is {self._settings.issuer!r}, "
                f"and that provider calls itself {metadata.get('issuer')!r}"
            )
        # Authlib would take an unsigned token from a provider that offers those.
        key = "id_token_signing_alg_values_supported"
        metadata[key] = [name for name in metadata.get(key, ()) if name != "none"]

    def begin(self) -> Attempt:
        with self._asking():
            made = self._client.create_authorization_url(self._callback)
        return Attempt(made["url"], made["state"], made["nonce"], made["code_verifier"])

    def finish(self, attempt: Attempt, code: str) -> Person:
        expected = {
            "iss": {"essential": True, "value": self._settings.issuer},
            "aud": {"essential": True, "value": self._settings.client_id},
        }
        with self._asking():
            token = self._client.fetch_access_token(
                self._callback, code=code, code_verifier=attempt.code_verifier
            )
            claims = self._client.parse_id_token(token, attempt.nonce, claims_options=expected)
        if claims is None:
            raise ReservingError("the provider has sent no ID token")
        return person_of(claims, self._settings)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except (AuthlibBaseError, JoseError, OSError, RuntimeError, ValueError) as error:
            cause = str(error).replace(self._secret, "***")
            raise ReservingError(f"cannot sign in at {self._settings.issuer}: {cause}") from None


def person_of(claims: Mapping[str, Any], settings: Review) -> Person:
    name = claims.get(settings.name_claim)
    if not isinstance(name, str) or not name.strip():
        raise ReservingError(f"the provider's ID token has no name in {settings.name_claim!r}")
    if settings.name_claim == "email" and claims.get("email_verified") is not True:
        raise ReservingError(f"the provider has not verified the address {name}")
    given = claims.get(settings.groups_claim)
    groups = given if isinstance(given, list) else [given]
    roles = (
        role for role in Role if any(group in groups for group in getattr(settings.roles, role))
    )
    return Person(name, frozenset(roles))
