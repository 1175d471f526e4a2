"""An Airflow connection, written as a URI or as JSON, as the URL that a database driver takes."""

import json
import re
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlencode

from reserving_lib import ReservingError

_FILES = ("sqlite", "duckdb")
# Airflow's PostgreSQL provider reads these extras itself, and libpq would refuse them.
_OF_THE_PROVIDER = (
    "aws_conn_id",
    "azure_conn_id",
    "cluster-identifier",
    "cursor",
    "iam",
    "redshift",
    "redshift-serverless",
    "sqlalchemy_query",
    "sqlalchemy_scheme",
    "workgroup-name",
)


def url_of_connection(name: str, written: str) -> str:
    """Every extra is handed to the driver, which refuses those that it does not know.

    Inside Airflow a connection comes as a URI, however it was written. So JSON is first made into
    that URI, and one set of rules serves `reserving check` and the DAG.
    """
    is_json = written.lstrip().startswith("{")
    address, extras = _from_json(name, written) if is_json else _from_uri(name, written)
    scheme, place = _scheme_and_place(address)
    if scheme in _FILES:
        place = f"/{_file(scheme, place)}"
    elif scheme == "snowflake":
        place, extras = _for_snowflake(name, place, extras)
    elif scheme.startswith("postgres"):
        extras = _for_libpq(name, extras)
    texts = {key: _text(value) for key, value in extras.items() if value is not None}
    # libpq does not read a plus as a space.
    query = f"?{urlencode(texts, quote_via=quote)}" if texts else ""
    return f"{scheme}://{place}{query}"


def _from_uri(name: str, written: str) -> tuple[str, dict[str, Any]]:
    address, _, query = written.partition("?")
    extras = dict(parse_qsl(query, keep_blank_values=True))
    # Airflow packs all extras into this one unless each of them is text.
    packed = extras.pop("__extra__", None)
    if not re.match(r"([\w+-]+:)?//", address):
        raise ReservingError(f"the Airflow connection {name!r} is neither a URI nor JSON")
    return address, extras | _table(name, packed)


def _from_json(name: str, written: str) -> tuple[str, dict[str, Any]]:
    fields = _table(name, written)
    protocol, separator, fields["host"] = str(fields.get("host") or "").rpartition("://")
    login, password, host, port, schema = (
        quote(str(fields.get(key) or ""), safe="")
        for key in ("login", "password", "host", "port", "schema")
    )
    scheme = fields.get("conn_type") or "generic"
    server = f"{host}:{port}" if port else host
    address = f"{scheme}://{protocol}{separator}{login}:{password}@{server}/{schema}"
    return address, _table(name, fields.get("extra"))


def _scheme_and_place(address: str) -> tuple[str, str]:
    """A host may start with a driver, as in mariadb+pymysql://db. Generic is else PostgreSQL."""
    scheme, _, place = address.partition("//")
    scheme = scheme.removesuffix(":")
    if driver := re.match(r"([\w+]+)://(.*)", place):
        scheme, place = driver.groups()
        if scheme in _FILES:
            # The third slash of sqlite:///claims.db is no part of the path.
            place = place.replace("%2F", "", 1)
    if scheme in ("generic", ""):
        scheme = "postgres"
    # A URI's scheme cannot hold the underscore of oracle+cx_oracle.
    return scheme.replace("-", "_"), place


def _file(scheme: str, place: str) -> str:
    """Airflow's form takes a file as the host, and a URI gives it as the schema."""
    host, _, schema = re.sub(r"^[^/]*@", "", place).partition("/")
    path = unquote("/".join(filter(None, (host, schema))))
    return path.removeprefix(f"{scheme}:///")


def _for_snowflake(name: str, place: str, extras: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Airflow has the account and the database as extras, and the driver in its address."""
    own = {
        key.removeprefix("extra__snowflake__"): value
        for key, value in extras.items()
        # The form saves its empty fields too.
        if value not in ("", None)
    }
    login, at, location = place.rpartition("@")
    host, _, schema = location.partition("/")
    account = own.pop("account", None) or host.removesuffix(".snowflakecomputing.com")
    if region := own.pop("region", None):
        account = f"{account}.{region}"
    names = unquote(schema).split("/") if schema else []
    if database := own.pop("database", None):
        names.insert(0, database)
    elif len(names) == 1:
        raise ReservingError(
            f"the Airflow connection {name!r} has the schema {names[0]!r} and no database; "
            "give the extra 'database'"
        )
    path = "/".join(quote(str(each), safe="") for each in names)
    return f"{login}{at}{account}/{path}", own


def _table(name: str, value: Any) -> dict[str, Any]:
    """A JSON object, which may still be text."""
    try:
        table = json.loads(value) if value and isinstance(value, str) else (value or {})
    except ValueError:
        # The parser's own error holds the text, and so the password.
        table = None
    if not isinstance(table, dict):
        raise ReservingError(f"the Airflow connection {name!r}, or its extra, is no JSON object")
    return table


def _for_libpq(name: str, extras: dict[str, Any]) -> dict[str, Any]:
    if str(extras.get("iam", False)).lower() not in ("false", "0", "none", ""):
        raise ReservingError(
            f"the Airflow connection {name!r} logs in by IAM, which a close cannot do; "
            "give it a password"
        )
    own = {key: value for key, value in extras.items() if key not in _OF_THE_PROVIDER}
    return _table(name, extras.get("sqlalchemy_query")) | own


def _text(value: Any) -> str:
    return str(int(value) if isinstance(value, bool) else value)
