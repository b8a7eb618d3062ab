"""A calibration in which every wrong sign or swapped axis shows."""

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from embcal_core.calibration import Calibration, ProjectorCalibration, Verdict
from embcal_core.geometry import Transform, intrinsic_matrix
from embcal_core.lenses import Lens


def aimed(position, lens, roll_deg=0.0, target=(0, 0, 0)):
    """A projector whose image is centred on the target."""
    forward = np.subtract(target, position) / np.linalg.norm(np.subtract(target, position))
    centre = lens.unproject(np.array(lens.resolution) / 2)
    right = np.cross(forward, [0, 1, 0]) / np.linalg.norm(np.cross(forward, [0, 1, 0]))
    level = Rotation.from_matrix(np.c_[right, np.cross(forward, right), forward])
    offset = Rotation.from_rotvec(np.cross(centre / np.linalg.norm(centre), [0, 0, 1]))
    rotation = level * Rotation.from_euler("z", roll_deg, degrees=True) * offset
    return ProjectorCalibration(lens, Transform(rotation.as_matrix(), np.array(position, float)), 0.01)


def awkward_calibration():
    """Off-centre principal points, fx above and below fy, distortion, and one upside down and one on its side."""
    table = Lens((320, 200), intrinsic_matrix(480, 470, 171.3, 215.6), np.array([-0.04, 0.02, 1e-3, -2e-3, 0.01]))
    ceiling = Lens((322, 181), intrinsic_matrix(400, 431, 120.2, 170.9), np.array([0.05, -0.01, -1e-3, 1e-3, 0]))
    portrait = Lens((150, 250), intrinsic_matrix(390, 390, -10.5, 100.0), np.array([0.03, 0, 0, 0, 0]))
    projectors = {
        "table": aimed((-0.7, -0.6, 2.2), table, 4, (-0.25, 0, 0)),
        "ceiling": aimed((0.9, 1.0, 2.0), ceiling, 177, (0.3, 0.05, 0)),
        "no": aimed((0.1, 0.2, 2.4), portrait, 80),  # YAML would take this name for False
    }
    return Calibration("joint", projectors, dict.fromkeys(projectors, Verdict("good")))


def points_in_view(projector, count=60):
    rng = np.random.default_rng(0)
    rays = projector.lens.unproject(rng.uniform(0, 1, (count, 2)) * projector.lens.resolution - 0.5)
    return projector.world_from_projector.apply(rays * rng.uniform(1, 4, (count, 1)))


def opencv_pixels(projector, points, distorted=True):
    """The right answer, from OpenCV rather than from the code under test."""
    local = np.ascontiguousarray(projector.world_from_projector.inverse().apply(points))
    lens = projector.lens
    return cv2.projectPoints(local, np.zeros(3), np.zeros(3), lens.K, lens.D * distorted)[0][:, 0]
