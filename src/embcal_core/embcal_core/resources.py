"""Keeps native libraries from wasting time and memory, and from changing a result's last digits."""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np

from embcal_core.geometry import Array

_CACHE_BYTES = 1 << 18  # a few arrays of this size fit into a core's own cache
_REUSED_BYTES = 30 << 20  # glibc goes by no block over 32 MiB
_blas_lock, _blas_limit, _blas_users = threading.Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small, and threads only slow them down. Their number also changes the last digits of a result.

    The limit is the whole process's, so it is lifted only when the last of our threads leaves.
    """
    global _blas_users
    with _blas_lock:
        if not _blas_users and (pools := _thread_pools()):
            _blas_limit.enter_context(pools.limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.close()


@cache
def _thread_pools() -> Any:
    """Looking for them takes as long as a small solve."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # rosdep has no key for it, so a ROS installation may lack it
        return None
    return ThreadpoolController()


def in_blocks(count: int, bytes_each: int) -> list[slice]:
    """Arithmetic on arrays that stay in the cache is several times as fast. There is always a block."""
    length = max(_CACHE_BYTES // max(bytes_each, 1), 1)
    return [slice(start, start + length) for start in range(0, max(count, 1), length)]


def exp_of_slice(values: Array) -> Array:
    """The same bits on every call.

    With AVX-512, NumPy 1.26 has two routines for such functions, which round differently. For a column of an array it
    picks one by where in memory the result happens to lie. For a copy it always picks the same.
    """
    return np.exp(values.copy())


def physical_bytes() -> float:
    """Infinite where the system does not tell."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def reuse_freed_memory() -> None:
    """glibc hands large arrays back at once, and each new one then costs a page fault for every 4 kB.

    It stops doing so for sizes up to the largest that it has seen freed. This block is never touched, so it takes none.
    """
    np.empty(_REUSED_BYTES, np.uint8)


def return_freed_memory() -> None:
    """glibc keeps what each thread has freed for that thread, so other work would come on top of it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
