"""Which Python the set-up picks on a machine whose own is too new for the ROS 2 wheels."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts/find_python.sh"
pytestmark = pytest.mark.skipif(sys.version_info >= (3, 13), reason="needs a Python that the wheels cover")


@pytest.fixture
def find(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/cat").symlink_to(shutil.which("cat"))
    (tmp_path / "bin/python3").write_text('#!/bin/sh\n[ "$1" = --version ] && echo Python 3.14.0\n')
    (tmp_path / "bin/python3").chmod(0o755)

    def run(**more):
        environment = {"PATH": str(tmp_path / "bin"), "HOME": str(tmp_path), **more}
        return subprocess.run([shutil.which("bash"), SCRIPT], env=environment, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    "place",
    ["bin/python3.10", ".pyenv/versions/3.12.1/bin/python3", ".local/share/uv/python/cpython-3.11.9-linux/bin/python3"],
)
def test_another_installed_python_is_found(find, tmp_path, place):
    (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / place).symlink_to(Path(sys.executable).resolve())
    assert shutil.which(find().stdout.strip(), path=tmp_path / "bin") == str(tmp_path / place)


def test_with_none_the_ways_on_are_named(find):
    done = find()
    assert (done.returncode, done.stdout) == (1, "")
    assert "python3 is Python 3.14.0" in done.stderr and "uv python install 3.12" in done.stderr
    assert find(PYTHON=sys.executable).stdout == f"{sys.executable}\n"
    assert "/nowhere is missing" in find(PYTHON="/nowhere").stderr
