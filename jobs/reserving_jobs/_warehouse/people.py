"""Who a command acts for."""

import getpass
import os

from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError

USER_VARIABLE = "RESERVING_USER"


def person(database: Database) -> str:
    """On PostgreSQL the role that logged in. On DuckDB `RESERVING_USER`, or else the login."""
    if database.dialect == "postgres":
        # Unlike `current_user`, this stays the same after a SET ROLE.
        return database.rows("SELECT CAST(session_user AS TEXT) AS name")[0]["name"]
    if name := os.environ.get(USER_VARIABLE, "").strip():
        return name
    try:
        return getpass.getuser()
    except (KeyError, OSError) as error:
        if hasattr(os, "getuid"):
            # A container may run under a number that has no name.
            return f"uid {os.getuid()}"
        raise ReservingError(f"this login has no name: set {USER_VARIABLE}") from error
