"""Starts the mapping node, and RViz if asked.

ros2 launch embcal_bringup mapping.launch.py plane:=1.6x0.9 image:=poster.png position:="0 0.5 0" rviz:=true
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

OPTIONS = {
    "plane": "width and height in metres, as in 1.6x0.9",
    "mesh": "a glTF, GLB, OBJ, PLY or STL file, in place of a plane",
    "unit": "of the mesh: m, cm, mm, in or ft",
    "image": "the picture (default: the mesh's own materials, or a line grid)",
    "frame": "the TF frame that holds the surface (default: world)",
    "position": "x y z of its origin, in metres",
    "rotation": "degrees about the fixed x, y and z axes",
    "gamma": "of the projectors",
}


def mapping_node(context: LaunchContext) -> list[Node]:
    arguments = []
    for name in OPTIONS:
        if value := LaunchConfiguration(name).perform(context):
            arguments += [f"--{name}", *(value.split() if name in ("position", "rotation") else [value])]
    return [Node(package="embcal_mapping", executable="mapping_node", arguments=arguments, output="screen")]


def generate_launch_description() -> LaunchDescription:
    view = ["-d", str(Path(__file__).with_name("embcal.rviz"))]
    return LaunchDescription(
        [
            *(DeclareLaunchArgument(name, default_value="", description=text) for name, text in OPTIONS.items()),
            DeclareLaunchArgument("rviz", default_value="false", description="also start RViz"),
            OpaqueFunction(function=mapping_node),
            Node(
                package="rviz2", executable="rviz2", arguments=view, condition=IfCondition(LaunchConfiguration("rviz"))
            ),
        ]
    )
