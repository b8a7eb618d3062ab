import io
import os
import pty
import select
import sys

import pytest

from embcal_cli.main import main
from embcal_cli.operator.prompts import ask, choose


def test_only_a_whole_answer_counts(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("dunno\n Done \n"))
    assert choose("? ", {"d": "drop", "done": "finish"}, "ended") == "finish"
    assert choose("? ", {"d": "drop"}, "ended") == "ended"


def test_a_key_pressed_before_the_question_is_not_its_answer(monkeypatch):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"\n")
    assert select.select([terminal], [], [], 5)[0]
    with os.fdopen(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        monkeypatch.setattr("builtins.input", lambda _: os.write(keyboard, b"q\n") and stdin.readline().strip())
        assert ask("? ") == "q"
    os.close(keyboard)


def test_the_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out.startswith("embcal 0.")
