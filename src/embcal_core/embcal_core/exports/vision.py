"""ROS and OpenCV, which share our lens model and so lose nothing."""

from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from embcal_core.calibration import Calibration
from embcal_core.files.documents import write_document
from embcal_core.files.writing import write_file

_VERSION = 1


def write_ros(folder: Path, calibration: Calibration) -> None:
    for name, projector in calibration.projectors.items():
        lens, pose = projector.lens, projector.world_from_projector
        matrices = {
            "camera_matrix": lens.K,
            "distortion_coefficients": lens.D[None],
            "rectification_matrix": np.eye(3),
            "projection_matrix": np.c_[lens.K, np.zeros(3)],
        }
        content = {
            "image_width": lens.resolution[0],
            "image_height": lens.resolution[1],
            "camera_name": name,
            "distortion_model": lens.ros_model,
            **{key: {"rows": len(matrix), "cols": matrix.shape[1], "data": matrix} for key, matrix in matrices.items()},
            # camera_info has no place for a pose, and its readers pass over these.
            "position_m": pose.translation,
            "orientation_xyzw": pose.quaternion_xyzw,
        }
        write_document(folder / f"{name}.yaml", content, _VERSION)


def write_opencv(folder: Path, calibration: Calibration) -> None:
    for name, projector in calibration.projectors.items():
        lens, projector_from_world = projector.lens, projector.world_from_projector.inverse()
        content = {
            "version": _VERSION,
            "image_width": lens.resolution[0],
            "image_height": lens.resolution[1],
            "camera_name": name,
            "distortion_model": lens.ros_model,
            "camera_matrix": lens.K,
            "distortion_coefficients": lens.D[None],
            "rvec": Rotation.from_matrix(projector_from_world.rotation).as_rotvec()[:, None],
            "tvec": projector_from_world.translation[:, None],
        }
        storage = cv2.FileStorage(".yaml", cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
        for key, value in content.items():
            storage.write(key, value)
        write_file(folder / f"{name}.yaml", storage.releaseAndGetString())
