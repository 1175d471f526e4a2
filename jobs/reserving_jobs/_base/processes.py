"""Shares long work in Python with further processes, since threads would take turns."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from logging.handlers import QueueHandler
from multiprocessing.connection import wait
from queue import SimpleQueue
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

log = logging.getLogger("reserving")
Item = TypeVar("Item")
Answer = TypeVar("Answer")
# A helper takes about a second to start.
WORTH_SECONDS = 3.0
# Each helper holds a fit in memory, which can take over a gigabyte.
_MOST_HELPERS = 3
# One to work on, and one to go on with while this process is busy with its own.
_ITEMS_FOR_A_HELPER = 2
_in_helper: dict[str, Any] = {}


def spare_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min((cores or 1) - 1, _MOST_HELPERS)


def shared_map(
    make_work: Callable[[], Callable[[Item], Answer]], items: Sequence[Item], helpers: int
) -> Iterator[Answer]:
    """The answers, in no order. Each process makes its own `work`, and calls it with some items.

    Helpers start once the pace so far shows that the rest would take long.
    """
    work = make_work()
    started = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield work(item)
        left = items[done:]
        seconds_left = (time.monotonic() - started) / done * len(left)
        if helpers and len(left) > 2 and seconds_left > WORTH_SECONDS:
            yield from _with_helpers(make_work, work, left, helpers)
            return


def _with_helpers(
    make_work: Callable[[], Callable[[Item], Answer]],
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    helpers: int,
) -> Iterator[Answer]:
    """The helpers take items from the front, and this process takes them from the back.

    An item is handed out only when a helper will soon be free for it, and is never taken back:
    a pool that breaks while it holds a cancelled future hangs in Python 3.11.
    """
    # A forked process would inherit the locks of Arrow's and Java's threads.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(helpers, context, _start_helper, (make_work, log.level))
    left = deque(items)
    handed_out: dict[Future, Item] = {}
    try:
        with threadpool_limits(1):
            while left:
                with suppress(BrokenProcessPool):
                    while len(left) > 1 and len(handed_out) < helpers * _ITEMS_FOR_A_HELPER:
                        future = pool.submit(_help, left[0])
                        handed_out[future] = left.popleft()
                yield work(left.pop())
                for future in [future for future in handed_out if future.done()]:
                    yield _answer(future, handed_out.pop(future), work)
            for future, item in handed_out.items():
                yield _answer(future, item, work)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _answer(future: Future, item: Item, work: Callable[[Item], Answer]) -> Answer:
    """The helper's answer; or, if a helper has ended, this process's own."""
    try:
        answer, records = future.result()
    except BrokenProcessPool:
        log.debug("a helper has ended, perhaps for want of memory", exc_info=True)
        return work(item)
    for record in records:
        log.handle(record)
    return answer


def _start_helper(make_work: Callable[[], Any], log_level: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    records: SimpleQueue = SimpleQueue()
    log.addHandler(QueueHandler(records))
    log.setLevel(log_level)
    _in_helper.update(work=make_work(), records=records)
    threadpool_limits(1)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)


def _help(item: Any) -> tuple[Any, list[logging.LogRecord]]:
    """Works on an item in a helper, and gives the answer with what was logged meanwhile."""
    answer = _in_helper["work"](item)
    records = _in_helper["records"]
    return answer, [records.get() for _ in range(records.qsize())]
