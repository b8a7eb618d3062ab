"""Questions at the terminal."""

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


def choose(question: str, choices: Mapping[str, T], at_end_of_input: T) -> T:
    """Asks until the whole answer is one of the choices."""
    try:
        while (answer := ask(question).strip().lower()) not in choices:
            print(f"'{answer}' is none of those, so nothing was done.")
    except EOFError:
        return at_end_of_input
    return choices[answer]
