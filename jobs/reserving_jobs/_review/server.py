"""Serves a review on loopback, until it is interrupted."""

import logging
import secrets
import socket
import webbrowser
from contextlib import suppress

import uvicorn

from reserving_jobs._review.app import application
from reserving_jobs._review.guard import Guard
from reserving_jobs._review.routes import Person, Role
from reserving_jobs._review.session import Session
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
_LOOPBACK = "127.0.0.1"


def serve(session: Session, port: int, name: str, *, opens_browser: bool) -> None:
    """port: 0 takes any that is free. name: the command's person, who has every role."""
    for reason in session.left_out:
        log.warning("%s", reason)
    # Settings that cannot be valued are then an error here, and not an empty page.
    session.valued(next(iter(session.judgements.values())))
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise ReservingError(f"cannot listen on port {port}: {error}") from error
    # Each answer would otherwise wait some 40 ms between its head and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        address = f"http://{_LOOPBACK}:{port}/?token={token}"
        settings = uvicorn.Config(
            Guard(application(session), token, port, Person(name, frozenset(Role))),
            lifespan="off",
            ws="none",
            log_level="warning",
            # It would log the token.
            access_log=False,
            proxy_headers=False,
            timeout_graceful_shutdown=2,
        )
        print(address, flush=True)
        log.info("open this address in a browser; Ctrl+C ends the review")
        if opens_browser:
            webbrowser.open(address)
        with suppress(KeyboardInterrupt):
            uvicorn.Server(settings).run([listener])
    if session.has_changes and session.destination.name:
        log.warning("the last changes were not saved")
