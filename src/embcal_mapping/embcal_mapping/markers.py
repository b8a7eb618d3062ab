"""Frusta and board poses, for RViz."""

from collections.abc import Mapping

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from embcal_core.geometry import Array
from embcal_mapping.frames import rigid_motion
from embcal_mapping.lenses import FramedLens
from embcal_msgs.msg import Calibration

_FRUSTUM_DEPTH_M = 0.4
# In fractions of the image: four corners clockwise from the top left, and a tip above the top edge.
_OUTLINE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, -0.2]])
_FRUSTUM_EDGES = [0, 1, 1, 2, 2, 3, 3, 0, 0, 4, 4, 1, 5, 0, 5, 1, 5, 2, 5, 3]  # 5 is the lens
# No topic carries the board's size, so a pose is a plate of one size, with a stalk out of its front.
_PLATE_M = np.array([[-2, 1.5, 0], [2, 1.5, 0], [2, -1.5, 0], [-2, -1.5, 0], [0, 0, 0], [0, 0, 1]]) / 10
_PLATE_EDGES = [0, 1, 1, 2, 2, 3, 3, 0, 4, 5]
_GREEN, _GREY = ColorRGBA(r=0.3, g=0.9, b=0.6, a=1.0), ColorRGBA(r=0.8, g=0.8, b=0.8, a=1.0)


def rig_markers(lenses: Mapping[str, FramedLens], calibration: Calibration) -> MarkerArray:
    """They replace all earlier ones."""
    markers = [Marker(action=Marker.DELETEALL)]
    for number, (name, (frame, lens)) in enumerate(lenses.items()):
        points = np.vstack([_FRUSTUM_DEPTH_M * lens.unproject(_OUTLINE * lens.resolution - 0.5), np.zeros(3)])
        markers += _labelled("frusta", number, name, frame, points[_FRUSTUM_EDGES], _GREEN)
    for number, (name, pose) in enumerate(zip(calibration.pose_names, calibration.board_poses, strict=False)):
        points = rigid_motion(pose.position, pose.orientation).apply(_PLATE_M)
        markers += _labelled("boards", number, name, calibration.header.frame_id, points[_PLATE_EDGES], _GREY)
    return MarkerArray(markers=markers)


def _labelled(group: str, number: int, name: str, frame: str, ends: Array, colour: ColorRGBA) -> list[Marker]:
    """Lines between pairs of ends, and a name at the start of the last."""
    points = [Point(x=x, y=y, z=z) for x, y, z in ends.tolist()]
    shared = {"header": Header(frame_id=frame), "id": number, "color": colour, "frame_locked": True}
    lines = Marker(ns=group, type=Marker.LINE_LIST, points=points, **shared)
    label = Marker(ns=f"{group}_names", type=Marker.TEXT_VIEW_FACING, text=name, **shared)
    lines.scale.x, label.scale.z, label.pose.position = 0.004, 0.05, points[-2]
    return [lines, label]
