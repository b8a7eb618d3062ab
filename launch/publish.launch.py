"""Publishes a saved calibration as CameraInfo and TF.

ros2 launch embcal_bringup publish.launch.py calibration:=stage/calibration.yaml
ros2 launch embcal_bringup publish.launch.py calibration:=stage frame_prefix:=stage/ parent_frame:=map
"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from embcal_cli.processes.launching import given_path, rig_arguments, rig_node
from launch import LaunchContext, LaunchDescription


def nodes(context: LaunchContext) -> list[Node]:
    return [rig_node(context, "embcal_cli", "embcal", ["publish", given_path(context, "calibration")])]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("calibration", description="a calibration.yaml"),
            *rig_arguments(),
            OpaqueFunction(function=nodes),
        ]
    )
