"""An Airflow connection, written as a URI or as JSON, as the URL that a database driver takes."""

import json
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode

from reserving_lib import ReservingError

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
    """Every extra is handed to the driver, which refuses those that it does not know."""
    if written.lstrip().startswith("{"):
        address, extras = _from_json(name, written)
    else:
        address, _, query = written.partition("?")
        extras = dict(parse_qsl(query, keep_blank_values=True))
        # Airflow packs all extras into this one unless each of them is text.
        packed = extras.pop("__extra__", None)
        extras |= _table(name, packed)
    if address.startswith("postgres"):
        extras = _for_libpq(name, extras)
    texts = {key: _text(value) for key, value in extras.items() if value is not None}
    # libpq does not read a plus as a space.
    return f"{address}?{urlencode(texts, quote_via=quote)}" if texts else address


def _from_json(name: str, written: str) -> tuple[str, dict[str, Any]]:
    fields = _table(name, written)
    login, password, host, port, schema = (
        quote(str(fields.get(key) or ""), safe="")
        for key in ("login", "password", "host", "port", "schema")
    )
    scheme = fields.get("conn_type") or "postgres"
    if scheme == "generic":
        scheme = "postgres"
    if scheme == "sqlite":
        return f"sqlite:///{fields.get('host')}", _table(name, fields.get("extra"))
    server = f"{host}:{port}" if port else host
    address = f"{scheme}://{login}:{password}@{server}/{schema}"
    return address, _table(name, fields.get("extra"))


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
