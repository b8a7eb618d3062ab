"""Starts one host's nodes for a calibration. Then take the poses with `embcal run RIG --attach`.

With the loop scheme the poses are taken unasked, and that command or the page only follows the walk.

ros2 launch embcal_bringup calibrate.launch.py rig:=rig.yaml
ros2 launch embcal_bringup calibrate.launch.py rig:=rig.yaml host:=pi1
"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from embcal_cli.commands.live_arguments import new_folder
from embcal_cli.processes.launching import given_path, page_argument, page_nodes, rig_arguments, rig_node
from embcal_cli.processes.plan import MOST_RESTARTS, Job, host_processes
from launch import LaunchContext, LaunchDescription


def nodes(context: LaunchContext) -> list[Node]:
    rig, out, board, room, earlier = (given_path(context, name) for name in ("rig", "out", "board", "room", "from"))
    given = context.launch_configurations
    job = Job(out, board, given["method"] or None, earlier=earlier, walk=given["walk"] == "true")
    processes = host_processes(rig, given["host"], job, room)
    calibrates = any("calibration" in process.names for process in processes)
    return [
        *(rig_node(context, each.package, each.executable, each.arguments, MOST_RESTARTS) for each in processes),
        *(page_nodes(context, rig) if calibrates else []),
    ]


def generate_launch_description() -> LaunchDescription:
    out = str(new_folder("calibration"))
    return LaunchDescription(
        [
            DeclareLaunchArgument("rig", description="the rig file"),
            DeclareLaunchArgument(
                "host", default_value="", description="one of the rig's; none for the calibrating one"
            ),
            DeclareLaunchArgument("out", default_value=out, description="the folder; a recording there is resumed"),
            DeclareLaunchArgument("board", default_value="", description="a board file"),
            DeclareLaunchArgument("method", default_value="", choices=["", "joint", "zhang"], description="the solver"),
            DeclareLaunchArgument("from", default_value="", description="an earlier result, whose world is kept"),
            DeclareLaunchArgument("room", default_value="", description="a simulated room, in place of hardware"),
            DeclareLaunchArgument(
                "walk", default_value="true", choices=["true", "false"], description="a loop's poses are taken unasked"
            ),
            page_argument(),
            *rig_arguments(),
            OpaqueFunction(function=nodes),
        ]
    )
