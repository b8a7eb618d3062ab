"""ROS's part of a command line. With no ROS import, because `embcal` reads its arguments without it."""

from collections.abc import Sequence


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
