"""Credentials: where they come from, and how they are kept out of messages."""

import os
import re
from collections.abc import Callable
from urllib.parse import quote, unquote

from reserving_jobs._config.airflow import url_of_connection
from reserving_lib import ReservingError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
# Digits alone after the colon are a port, and an @ after them belongs to the path.
_KEY = re.compile(r"^(\w+://)[^/:@]*:(?!\d+/)[^@]*@")
_SIGNATURE = re.compile(r"([?&]sig=)[^&]*")
_AIRFLOW = "airflow://"
# A scheduler puts its own way of finding a connection here.
connection_finders: list[Callable[[str], str]] = []


def _variable(name: str) -> str:
    if name not in os.environ:
        raise ReservingError(f"the environment variable {name} is not set")
    return os.environ[name]


def expand(text: str) -> str:
    """The text with each ${NAME} taken from the environment."""
    return _VARIABLE.sub(lambda match: _variable(match[1]), text)


def resolve_url(url: str) -> str:
    """The URL with its credentials. A variable inside a server's URL may hold any character."""
    if re.match(r"(?!duckdb|sqlite|airflow)[\w+]+://", url):
        return _VARIABLE.sub(lambda match: quote(_variable(match[1]), safe=""), url)
    url = expand(url)
    if not url.startswith(_AIRFLOW):
        return url
    name = url.removeprefix(_AIRFLOW)
    if connection_finders:
        return url_of_connection(name, connection_finders[-1](name))
    return url_of_connection(name, _variable(f"AIRFLOW_CONN_{name.upper()}"))


def without_credentials(url: str) -> str:
    scheme, _, rest = url.partition("://")
    place = re.sub(r"[?&](\w*password|odbc_connect)=.*", "", rest).rpartition("@")[2]
    return f"{scheme}://{place.partition('?')[0]}"


def without_key(location: str) -> str:
    """A path or a storage URI, without a key before its host, or Azure's signature."""
    location = _KEY.sub(r"\1", location)
    return _SIGNATURE.sub(r"\1***", location) if "://" in location else location


def scrub(message: str, url: str) -> str:
    """The message without the URL's password, or any piece that a parser may have cut from it."""
    login = url.partition("://")[2].rpartition("@")[0]
    passwords = [login.partition(":")[2], *re.findall(r"password=([^&]*)", url)]
    passwords += re.findall(r"PWD=([^;&]*)", unquote(url), re.I)
    pieces = [piece for password in passwords for piece in re.split(r"[@/:?#]", password)]
    pieces = [piece for piece in pieces if len(piece) > 2]
    secrets = {*passwords, *map(unquote, passwords), *pieces} - {""}
    # The longest go first, since they contain the others.
    for secret in reversed(sorted(secrets, key=len)):
        message = message.replace(secret, "***")
    return message
