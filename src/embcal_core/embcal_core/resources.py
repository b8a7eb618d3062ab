"""Keeps native libraries from wasting time and memory."""

import ctypes
import math
import os
import sys
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any


def one_blas_thread() -> AbstractContextManager[object]:
    """Our matrices are small, and threads only slow them down."""
    pools = _thread_pools()
    return pools.limit(limits=1, user_api="blas") if pools else nullcontext()


@cache
def _thread_pools() -> Any:
    """Looking for them takes as long as a small solve."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # rosdep has no key for it, so a ROS installation may lack it
        return None
    return ThreadpoolController()


def physical_bytes() -> float:
    """Infinite where the system does not tell."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def return_freed_memory() -> None:
    """glibc keeps what each thread has freed for that thread, so other work would come on top of it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
