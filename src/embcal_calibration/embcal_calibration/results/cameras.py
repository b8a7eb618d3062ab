"""The embedded cameras as plain lenses on the board."""

from typing import NamedTuple

from embcal_core.board import Board
from embcal_core.geometry import Lens, Transform
from embcal_core.rig import Rig
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.cameras import drawn_cameras, face_axes


class BoardCamera(NamedTuple):
    lens: Lens
    board_from_camera: Transform


def board_cameras(rig: Rig, board: Board | None) -> dict[str, BoardCamera]:
    """As solved, less the ripple and the pupil's travel, which ROS has no place for. Otherwise as drawn."""
    rows = board.solved.optics if board and board.solved else drawn_cameras(rig.cameras)
    return {
        spec.name: BoardCamera(
            op.as_lens(optics, spec.resolution),
            Transform(face_axes(spec) @ op.rotations(optics[op.TURN]), optics[op.POSITION]),
        )
        for spec, optics in zip(rig.cameras, rows, strict=True)
    }
