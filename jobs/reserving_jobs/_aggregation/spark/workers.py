"""Gives up on a cluster that has no free worker, where Spark would wait for ever and in silence."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from reserving_jobs._base.errors import TransientError
from reserving_jobs._config import Spark

log = logging.getLogger("reserving")
_TELL_AFTER_SECONDS = 30.0


class Watch:
    """Is told whenever the job has a worker."""

    def __init__(self) -> None:
        self.last_seen = time.monotonic()
        self.gave_up = False

    def saw_worker(self) -> None:
        self.last_seen = time.monotonic()


@contextmanager
def watching_workers(spark: Spark, stop_job: Callable[[], None]) -> Iterator[Watch]:
    """After too long without a worker it calls `stop_job`, and raises once the block has ended."""
    watch = Watch()
    finished = threading.Event()
    limit = spark.worker_wait_seconds

    def keep_watch() -> None:
        told = False
        while not finished.wait(0.5):
            waited = time.monotonic() - watch.last_seen
            if waited > min(_TELL_AFTER_SECONDS, limit / 2) and not told:
                log.warning("Spark has no worker yet; waiting up to %g s for one", limit)
                told = True
            if waited > limit:
                watch.gave_up = True
                stop_job()

    thread = threading.Thread(target=keep_watch, daemon=True)
    thread.start()
    try:
        yield watch
    finally:
        finished.set()
        thread.join()
        if watch.gave_up:
            raise TransientError(
                f"Spark got no worker in {limit:g} s. Is one running, with enough free cores and "
                "memory? spark.worker_wait_seconds sets how long to wait"
            )
