"""The review as a service that a team shares."""

import logging
from datetime import date
from urllib.parse import urlsplit

from reserving_jobs._config import Config, load_config
from reserving_jobs._config.review import Review
from reserving_jobs._publishing.history import published_warehouse
from reserving_jobs._review import review
from reserving_jobs._review.app import application
from reserving_jobs._review.provider import Provider
from reserving_jobs._review.server import LOOPBACK, listening, run
from reserving_jobs._review.sign_in import SignIn
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
_PORT_BEHIND_A_PROXY = 8765


def serve_team(path: str, day: date | None, host: str | None, port: int) -> None:
    """port: 0 takes that of `review.url`, if browsers come straight to it."""
    settings = _settings(load_config(path))
    provider = Provider(settings)
    guarded = SignIn(application(review.Review.of_closes(path, day)), settings, provider)
    if not port:
        port = _PORT_BEHIND_A_PROXY if settings.is_https else urlsplit(settings.url).port or 80
    host = host or LOOPBACK
    with listening(host, port) as listener:
        print(settings.origin, flush=True)
        log.info("listening on port %s of %s; Ctrl+C ends the service", port, host)
        run(guarded, listener)


def _settings(config: Config) -> Review:
    if config.review is None:
        raise ReservingError(
            f"--serve needs sign-in, and {config.path.name} has no table [review] to set it up"
        )
    if config.judgement.store != "warehouse":
        raise ReservingError('--serve needs judgement.store = "warehouse"')
    with published_warehouse(config) as database:
        if database.dialect != "postgres":
            raise ReservingError(
                "--serve needs a PostgreSQL warehouse; on DuckDB each person runs their own review"
            )
    return config.review
