"""What is known about one physical board: from measuring it, from an earlier solve, or both."""

from dataclasses import dataclass, field

from embcal_core.geometry import Array
from embcal_core.rig import CameraSpec


@dataclass(frozen=True, eq=False)
class MeasuredCamera:
    homography: Array  # (3, 3): camera pixels to millimetres on its face
    pairs: Array  # (n, 4): the inliers, as cam_u, cam_v, board_x_mm and board_y_mm
    noise_mm: float  # of each coordinate of a crossing


@dataclass(frozen=True, eq=False)
class SolvedCameras:
    """The joint solve's cameras. They already hold all that the measured pairs say."""

    optics: Array  # (cameras, size), laid out as in solving/model/optics.py
    covariance_root: Array  # lower triangular; times its transpose, the covariance of the flattened `optics`
    noise_px: float  # of a spot's centroid
    scale_source: str
    fingerprints: tuple[str, ...]  # of the poses that went into them


@dataclass(frozen=True, eq=False)
class Board:
    cameras: tuple[CameraSpec, ...]  # the drawing that it belongs to
    measured: dict[str, MeasuredCamera] = field(default_factory=dict)  # all cameras, or none
    solved: SolvedCameras | None = None

    @property
    def scale_source(self) -> str:
        return self.solved.scale_source if self.solved else "measured_board"
