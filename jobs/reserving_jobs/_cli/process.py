"""Settings of the interpreter for a process that runs one command and ends.

Together they take about a quarter off a close. None is made for a caller in another program.
"""

import ctypes
import gc
import os
import platform
import sys

# glibc's numbers for two of its allocator's settings.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3


def tune() -> None:
    # A close makes millions of objects that live to its end, most of them by importing, and
    # the collector would search them again and again.
    gc.set_threshold(200_000, 20, 100)
    # A thread that works outside Python waits this long for the interpreter after every call.
    sys.setswitchinterval(0.0005)
    # Memory that is given back at once must be faulted in again for the next array.
    os.environ.setdefault("MIMALLOC_PURGE_DELAY", "5000")
    if platform.libc_ver()[0] == "glibc":
        allocator = ctypes.CDLL(None)
        allocator.mallopt(_TRIM_THRESHOLD, 2**29)
        allocator.mallopt(_MMAP_THRESHOLD, 2**25)


def skip_last_collection() -> None:
    gc.freeze()
