"""Serves a review until it is interrupted: to one person on loopback, or to those who sign in."""

import logging
import secrets
import socket
import webbrowser
from contextlib import suppress

import uvicorn
from starlette.types import ASGIApp

from reserving_jobs._review.app import application
from reserving_jobs._review.guard import Guard
from reserving_jobs._review.review import Review
from reserving_jobs._review.routes import Person, Role
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
LOOPBACK = "127.0.0.1"


def serve(review: Review, port: int, name: str, *, opens_browser: bool) -> None:
    """port: 0 takes any that is free. name: the command's person, who has every role."""
    for reason in review.month.left_out:
        log.warning("%s", reason)
    # Settings that cannot be valued are then an error here, and not an empty page.
    first = next(iter(review.month.judgements.values()))
    first.reviewed.value(first.settings)
    with listening(LOOPBACK, port) as listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        guarded = Guard(application(review), token, port, Person(name, frozenset(Role)))
        address = f"http://{LOOPBACK}:{port}/?token={token}"
        print(address, flush=True)
        log.info("open this address in a browser; Ctrl+C ends the review")
        if opens_browser:
            webbrowser.open(address)
        run(guarded, listener)
    if review.has_unkept_changes() and review.month.destination.name:
        log.warning("the last changes were not saved")


def listening(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise ReservingError(f"cannot listen on port {port} of {host}: {error}") from error
    # Each answer would otherwise wait some 40 ms between its head and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def run(app: ASGIApp, listener: socket.socket) -> None:
    settings = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_level="warning",
        # It would log the token, or the code of a sign-in.
        access_log=False,
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    with suppress(KeyboardInterrupt):
        uvicorn.Server(settings).run([listener])
