"""Tells whoever waits for a long stage that it is still at work."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

log = logging.getLogger("reserving")
INTERVAL_SECONDS = 10.0


@dataclass
class Progress:
    """How far a stage is. One that can count its work adds to `done`."""

    total: int | None = None
    done: int = 0


@contextmanager
def progress(doing: str, total: int | None = None) -> Iterator[Progress]:
    state = Progress(total)
    finished = threading.Event()
    start = time.monotonic()

    def tell() -> None:
        while not finished.wait(INTERVAL_SECONDS):
            count = f": {state.done:,} of {state.total:,}" if state.total else ""
            log.info("still %s, after %.0f s%s", doing, time.monotonic() - start, count)

    threading.Thread(target=tell, daemon=True).start()
    try:
        yield state
    finally:
        finished.set()
