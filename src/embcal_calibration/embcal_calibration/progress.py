"""Progress bars on the terminal."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], doing: str, total: int | None = None, layout: str | None = None) -> Iterable[T]:
    """A bar once the work has taken a second; a log gets fewer updates than a terminal."""
    interval_s = 0.1 if sys.stderr.isatty() else 5
    return tqdm(items, doing, total, leave=False, delay=1, mininterval=interval_s, bar_format=layout)


@contextmanager
def ticking(doing: str) -> Iterator[None]:
    """Counts the seconds of work that has no steps to count."""
    done = threading.Event()

    def tick() -> None:
        for _ in progress(iter(lambda: done.wait(1), True), doing, layout="{desc}: {elapsed}"):
            pass

    (thread := threading.Thread(target=tick)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
