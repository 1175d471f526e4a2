"""The table `review`: where the shared review page is, and how people sign in to it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import SplitResult, urlsplit

from reserving_lib import Range, ReservingError

_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")
_DEFAULT_PORTS = {"http": 80, "https": 443}
_WEEK_IN_MINUTES = 7 * 24 * 60


@dataclass(frozen=True, kw_only=True)
class Groups:
    """The provider's groups that give each role."""

    reader: Sequence[str] = ()
    preparer: Sequence[str] = ()
    approver: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not (self.reader or self.preparer or self.approver):
            raise ReservingError("name a group for reader, preparer or approver")


@dataclass(frozen=True, kw_only=True)
class Review:
    """url: the page's address, as people's browsers have it.

    name_claim: `sub` is the one claim that a provider never lets a user choose or change.
    """

    url: str
    issuer: str
    client_id: str
    client_secret: str
    roles: Groups
    name_claim: str = "sub"
    groups_claim: str = "groups"
    scopes: Sequence[str] = ()
    session_minutes: Annotated[float, Range(0, _WEEK_IN_MINUTES, above=True)] = 480.0

    def __post_init__(self) -> None:
        if _address("url", self.url).path not in ("", "/"):
            raise ReservingError("url must have no path: give the page a host name of its own")
        _address("issuer", self.issuer)
        if not re.fullmatch(r"\$\{\w+\}", self.client_secret):
            raise ReservingError(
                'client_secret must name an environment variable, as in "${REVIEW_CLIENT_SECRET}"'
            )

    @property
    def origin(self) -> str:
        """The `url` as a browser writes it."""
        parts = urlsplit(self.url)
        host = parts.netloc.lower().removesuffix(f":{_DEFAULT_PORTS[parts.scheme]}")
        return f"{parts.scheme}://{host}"

    @property
    def is_https(self) -> bool:
        return self.origin.startswith("https:")


def _address(key: str, text: str) -> SplitResult:
    # No message repeats the text, which may hold a password.
    try:
        parts = urlsplit(text)
        is_whole = parts.scheme in _DEFAULT_PORTS and parts.hostname and parts.port != 0
    except ValueError:
        is_whole = False
    if not is_whole or "@" in parts.netloc or parts.query or parts.fragment or not text.isascii():
        raise ReservingError(f'{key} must be a plain address, such as "https://name.example.com"')
    if parts.scheme == "http" and parts.hostname not in _THIS_MACHINE:
        raise ReservingError(f"{key} must start with https, unless its host is localhost")
    return parts
