"""ROS's part of a command line. With no ROS import, because `embcal` reads its arguments without it."""

from collections.abc import Sequence

NAMESPACE = "/embcal"  # unless the command line or a launch file gives another


def split_ros_arguments(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The program's own words, and ROS's: each run from `--ros-args` to `--` or the end."""
    own: list[str] = []
    ros: list[str] = []
    within = False
    for word in words:
        within = within or word == "--ros-args"
        (ros if within else own).append(word)
        within = within and word != "--"
    return own, ros


def given_namespace(words: Sequence[str]) -> str:
    """For what must be known before there is a node to ask."""
    rules = (word.partition("__ns:=") for word in split_ros_arguments(words)[1])
    return next((name for node, _, name in rules if name and not node), NAMESPACE)
