"""Calibrates a simulated room, and goes on publishing the result.

ros2 launch embcal_bringup simulate.launch.py
ros2 launch embcal_bringup simulate.launch.py scene:=array25 poses:=4 stay:=false
"""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from embcal_cli.commands.live_arguments import new_folder
from embcal_cli.processes.launching import given_number, given_path, on_success
from embcal_cli.processes.plan import Job, host_processes
from embcal_core.errors import EmbcalError
from embcal_sim.live.room import create_room
from embcal_sim.scenes import make_scene
from launch import Action, LaunchContext, LaunchDescription


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    out, seed, poses = given_path(context, "out"), given_number(context, "seed"), given_number(context, "poses")
    if out.exists() and any(out.iterdir()):
        raise EmbcalError(f"{out}: already there. Choose another out:=.")
    room = create_room(out / "room", make_scene(given["scene"], seed, poses)).folder
    embcal = ExecutableInPackage("embcal", "embcal_cli")
    operator = ExecuteProcess(
        cmd=[embcal, "run", str(room / "rig.yaml"), "--attach", "--room", str(room)],
        output="screen",
        on_exit=on_success() if given["stay"] == "true" else on_success(Shutdown()),
    )
    processes = host_processes(room / "rig.yaml", job=Job(out), room=room)
    return [*(Node(**process.launch_arguments, on_exit=on_success()) for process in processes), operator]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("scene", default_value="trio", description="trio, close, sun, row, corner or arrayN"),
            DeclareLaunchArgument("seed", default_value="0", description="picks the room and its noise"),
            DeclareLaunchArgument("poses", default_value="8", description="of the board"),
            DeclareLaunchArgument("out", default_value=str(new_folder("simulation")), description="a new folder"),
            DeclareLaunchArgument("stay", default_value="true", choices=["true", "false"], description="when done"),
            OpaqueFunction(function=nodes),
        ]
    )
