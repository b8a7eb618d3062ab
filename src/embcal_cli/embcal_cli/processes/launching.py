"""What the launch files share. They import `launch` themselves: from the checkout's root, that name is a folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from embcal_core.errors import EmbcalError


def given_path(context: Any, name: str) -> Path | None:
    """A launch argument as a path. No shell expands a ~ that follows :=, so it is done here."""
    text = context.launch_configurations[name]
    return Path(text).expanduser() if text else None


def given_number(context: Any, name: str) -> int:
    text = context.launch_configurations[name]
    if not text.isdecimal():
        raise EmbcalError(f"{name}:={text} is not a whole number. Write one.")
    return int(text)


def on_success(*actions: Any) -> Callable[[Any, Any], list[Any]]:
    """For `on_exit`. A process that fails ends the launch, which would otherwise go on, or exit with 0."""

    def on_exit(event: Any, context: Any) -> list[Any]:
        if event.returncode and not context.is_shutdown:
            raise EmbcalError(f"{event.process_name} failed. See its message above.")
        return list(actions)

    return on_exit
