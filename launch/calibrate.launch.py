"""Starts one host's nodes for a calibration. Then take the poses with `embcal run RIG --attach`.

ros2 launch embcal_bringup calibrate.launch.py rig:=rig.yaml
ros2 launch embcal_bringup calibrate.launch.py rig:=rig.yaml host:=pi1
"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from embcal_cli.commands.live_arguments import new_folder
from embcal_cli.processes.launching import given_path, rig_arguments, rig_node
from embcal_cli.processes.plan import MOST_RESTARTS, Job, host_processes
from launch import LaunchContext, LaunchDescription


def nodes(context: LaunchContext) -> list[Node]:
    rig, out, board, room, earlier = (given_path(context, name) for name in ("rig", "out", "board", "room", "from"))
    job = Job(out, board, context.launch_configurations["method"] or None, earlier=earlier)
    return [
        rig_node(context, process.package, process.executable, process.arguments, restarts=MOST_RESTARTS)
        for process in host_processes(rig, context.launch_configurations["host"], job, room)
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
            *rig_arguments(),
            OpaqueFunction(function=nodes),
        ]
    )
