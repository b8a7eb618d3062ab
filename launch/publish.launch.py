"""Publishes a saved calibration as CameraInfo and TF.

ros2 launch embcal_bringup publish.launch.py calibration:=stage/calibration.yaml
"""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch_ros.substitutions import ExecutableInPackage

from embcal_cli.processes.launching import given_path, on_success
from launch import LaunchContext, LaunchDescription


def nodes(context: LaunchContext) -> list[ExecuteProcess]:
    command = [ExecutableInPackage("embcal", "embcal_cli"), "publish", str(given_path(context, "calibration"))]
    return [ExecuteProcess(cmd=command, output="screen", on_exit=on_success())]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [DeclareLaunchArgument("calibration", description="a calibration.yaml"), OpaqueFunction(function=nodes)]
    )
