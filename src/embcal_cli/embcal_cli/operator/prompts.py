"""Questions at the terminal."""

import os
import select
import sys
import termios
from collections.abc import Mapping
from typing import TypeVar

T = TypeVar("T")
FINISH_WORDS = ("q", "quit", "done", "finish", "exit")


def ask(question: str) -> str:
    """Keys pressed before the question, such as a stray Enter during a capture, are not its answer."""
    if sys.stdin.isatty():
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
    return input(question)


class Lines:
    """Lines as they are typed, for a program that has other things to watch meanwhile."""

    def __init__(self) -> None:
        self._typed = b""

    def discard(self) -> None:
        """As in `ask`. Lines from a pipe are all meant."""
        if sys.stdin and sys.stdin.isatty():
            termios.tcflush(sys.stdin, termios.TCIFLUSH)
            self._typed = b""

    def poll(self) -> str | None:
        """The next one, stripped and in lower case, if it has come. Raises EOFError after the last."""
        if not sys.stdin:
            raise EOFError
        if b"\n" not in self._typed and select.select([sys.stdin], [], [], 0)[0]:
            if not (more := os.read(sys.stdin.fileno(), 4096)) and not self._typed:
                raise EOFError
            self._typed += more or b"\n"
        if b"\n" not in self._typed:
            return None
        line, _, self._typed = self._typed.partition(b"\n")
        return line.decode(errors="replace").strip().lower()


def choose(question: str, choices: Mapping[str, T], at_end_of_input: T) -> T:
    """Asks until the whole answer is one of the choices."""
    try:
        while (answer := ask(question).strip().lower()) not in choices:
            print(f"'{answer}' is none of those, so nothing was done.")
    except EOFError:
        return at_end_of_input
    return choices[answer]
