"""What the launch files share. Only they import it, since it needs ROS's `launch`."""

import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, EmitEvent, OpaqueFunction
from launch.events.process import SignalProcess
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from embcal_cli.processes.page_address import CHOICES, parse_address
from embcal_core.errors import EmbcalError
from embcal_core.files.text import parse_number
from embcal_ros.parameters import FRAME_PARAMETERS


def namespace_argument() -> Any:
    return DeclareLaunchArgument(
        "namespace", default_value="", description="of the rig (default: a pushed one, or else embcal)"
    )


def rig_arguments() -> list[Any]:
    """The namespace and the frames. One that is left empty leaves the node its default, or a parameter file's value."""
    frames = (
        DeclareLaunchArgument(name, default_value="", description=meaning)
        for name, (_, meaning) in FRAME_PARAMETERS.items()
    )
    return [namespace_argument(), *frames]


def rig_node(context: Any, package: str, executable: str, arguments: Any, restarts: int = 0, then: Any = None) -> Any:
    """A process with the rig's namespace and frames. Its failure fails the launch, and its success leads to `then`."""
    given = context.launch_configurations
    parameters = {
        name: ParameterValue(given[name], value_type=str) if isinstance(default, str) else _triple(name, given[name])
        for name, (default, _) in FRAME_PARAMETERS.items()
        if given.get(name)
    }
    return Node(
        package=package,
        executable=executable,
        arguments=[str(word) for word in arguments],
        namespace=given_namespace(context),
        parameters=[parameters] if parameters else None,
        output="screen",
        respawn=restarts > 0,
        respawn_delay=1.0,
        respawn_max_retries=restarts,
        on_exit=_on_exit(restarts, then),
    )


def page_argument() -> Any:
    return DeclareLaunchArgument("page", default_value="local", description=f"where to serve the page: {CHOICES}")


def page_nodes(context: Any, rig: Path) -> list[Any]:
    """The page's process, unless it is off. The calibration does not depend on it."""
    if not parse_address(where := context.launch_configurations["page"]):
        return []
    arguments, namespace = ["page", str(rig.absolute()), f"--page={where}"], given_namespace(context)
    return [Node(package="embcal_cli", executable="embcal", arguments=arguments, namespace=namespace, output="screen")]


def given_namespace(context: Any) -> str | None:
    """Within any that was pushed. An including file often pushes its own `namespace`, which we then inherit too."""
    name, pushed = context.launch_configurations["namespace"], context.launch_configurations.get("ros_namespace", "")
    return name if name and not pushed.endswith(f"/{name}") else None


def given_path(context: Any, name: str) -> Path | None:
    """A launch argument as a path. No shell expands a ~ that follows :=, so it is done here."""
    text = context.launch_configurations[name]
    return Path(text).expanduser() if text else None


def given_number(context: Any, name: str) -> int:
    text = context.launch_configurations[name]
    if not text.isdecimal():
        raise EmbcalError(f"{name}:={text} is not a whole number. Write one.")
    return int(text)


def _triple(name: str, text: str) -> list[float | None]:
    numbers = [parse_number(word) for word in text.strip("[] ").replace(",", " ").split()]
    if len(numbers) != 3 or None in numbers:
        raise EmbcalError(f'{name}:={text} is not three numbers. Write them as {name}:="0 0.5 1.2".')
    return numbers


def _on_exit(restarts: int, then: Any) -> Callable[[Any, Any], list[Any]]:
    """As under the supervisor, a process that was killed may start again, and one that gave up has said why."""
    exits = 0

    def on_exit(event: Any, context: Any) -> list[Any]:
        def fail(_: Any) -> None:
            raise EmbcalError(f"{event.process_name} failed. See its message above.")  # else launch exits with 0

        nonlocal exits
        exits += 1
        if context.is_shutdown or (event.returncode <= 0 and exits <= restarts):
            return []
        if not (event.returncode or restarts):
            return [then] if then else []
        # Launch would send SIGINT, to which a process that is still starting replies with a traceback.
        stop = SignalProcess(signal_number=signal.SIGTERM, process_matcher=lambda other: other is not event.action)
        return [EmitEvent(event=stop), OpaqueFunction(function=fail)]

    return on_exit
