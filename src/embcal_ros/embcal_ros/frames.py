"""The names of a rig's TF frames and its place in a robot's tree, from a node's parameters."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from scipy.spatial.transform import Rotation

from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array, Transform
from embcal_ros.parameters import FRAME_PARAMETERS, WORLD_FRAME


@dataclass(frozen=True)
class Frames:
    prefix: str
    root: str  # with the prefix
    parent: str  # none: the root hangs from nothing
    parent_from_root: Transform

    @property
    def board(self) -> str:
        return f"{self.prefix}board"


def optical_frame(prefix: str, name: str) -> str:
    return f"{prefix}{name}_optical_frame"


def declare_prefix(node: Node) -> str:
    return _name(node, "frame_prefix")


def declare_frames(node: Node) -> Frames:
    prefix, root, parent = declare_prefix(node), _name(node, "root_frame") or WORLD_FRAME, _name(node, "parent_frame")
    xyz, rpy = _triple(node, "parent_xyz"), _triple(node, "parent_rpy")
    frames = Frames(prefix, prefix + root, parent, Transform(Rotation.from_euler("xyz", rpy).as_matrix(), xyz))
    if not parent and (xyz.any() or rpy.any()):
        raise EmbcalError("parent_xyz and parent_rpy are an offset from parent_frame, which is not set. Set it too.")
    if parent in (frames.root, frames.board) or frames.root == frames.board:
        raise EmbcalError(
            f"Two frames would be called '{frames.root if parent != frames.board else parent}'. "
            "Set a frame_prefix, or another root_frame."
        )
    return frames


def _name(node: Node, parameter: str) -> str:
    value = _declare(node, parameter)
    if not (isinstance(value, str) and re.fullmatch(r"([^\s/]\S*)?", value)):
        raise EmbcalError(f"{parameter}: {value!r} cannot name a frame. Give text with no space and no leading slash.")
    return value


def _triple(node: Node, parameter: str) -> Array:
    value = _declare(node, parameter)
    numbers = list(value) if np.ndim(value) == 1 else []
    if len(numbers) != 3 or not all(type(number) in (int, float) and math.isfinite(number) for number in numbers):
        raise EmbcalError(f"{parameter}: {value!r} is not three numbers. Write them as [0.0, 0.5, 1.2].")
    return np.array(numbers, float)


def _declare(node: Node, parameter: str) -> Any:
    # Read-only, since tf2 never forgets a static frame. Of any type, so that a wrong one gets a message of ours.
    default, meaning = FRAME_PARAMETERS[parameter]
    descriptor = ParameterDescriptor(description=meaning, read_only=True, dynamic_typing=True)
    return node.declare_parameter(parameter, default, descriptor).value
