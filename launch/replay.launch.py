"""Plays a recorded calibration into the calibration node, which goes on publishing the result.

ros2 launch embcal_bringup replay.launch.py rig:=rig.yaml bag:=stage/bag
"""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from embcal_cli.commands.live_arguments import new_folder
from embcal_cli.inputs import recorded_start
from embcal_cli.processes.launching import given_path, on_success
from embcal_cli.processes.plan import Job, host_processes
from launch import Action, LaunchContext, LaunchDescription


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    rig, bag, out, board = (given_path(context, name) for name in ("rig", "bag", "out", "board"))
    [calibration] = host_processes(
        rig, job=Job(out, board, given["method"] or None, replay=True, earlier=bag and recorded_start(bag))
    )
    actions: list[Action] = [Node(**calibration.launch_arguments, on_exit=on_success(Shutdown()))]
    if bag:
        player = [ExecutableInPackage("embcal", "embcal_cli"), "replay", str(rig), str(bag), "--attach"]
        on_exit = on_success() if given["stay"] == "true" else on_success(Shutdown())
        actions.append(ExecuteProcess(cmd=player, output="screen", on_exit=on_exit))
    return actions


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("rig", description="the rig file"),
            DeclareLaunchArgument("bag", default_value="", description="the recording; none to use ros2 bag play"),
            DeclareLaunchArgument("out", default_value=str(new_folder("replay")), description="a new folder"),
            DeclareLaunchArgument("board", default_value="", description="a board file; none for the recorded one"),
            DeclareLaunchArgument("method", default_value="", choices=["", "joint", "zhang"], description="the solver"),
            DeclareLaunchArgument("stay", default_value="true", choices=["true", "false"], description="when done"),
            OpaqueFunction(function=nodes),
        ]
    )
