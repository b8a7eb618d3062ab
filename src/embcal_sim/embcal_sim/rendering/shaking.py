"""What moves from frame to frame on a site: the board on its stand, and each projector's image."""

import numpy as np
from scipy.spatial.transform import Rotation

from embcal_core.geometry import Array, Transform
from embcal_sim.scene import Scene
from embcal_sim.sight import sight

_CYCLES = np.arange(1, 6)  # of the sway in one pose; whole numbers, so that its mean is zero
_TREMOR = 0.2  # new in each frame, as a share of the sway


class Shaking:
    """As one camera sees it at one pose. The motion itself is the same for all cameras."""

    def __init__(self, scene: Scene, camera: str, pose_index: int, world_from_board: Transform, steps: int) -> None:
        self._seed, self._steps = [scene.seed, pose_index], steps
        self._vibration_px = scene.site.vibration_px
        self._phases = np.random.default_rng([13, *self._seed]).uniform(0, 2 * np.pi, (6, len(_CYCLES)))
        # The motions are so small that each axis's effect is in proportion to it.
        sizes = np.repeat([np.radians(scene.site.sway_deg), scene.site.sway_mm / 1e3], 3)
        self._effects = np.zeros((len(scene.projectors), 4, 6))
        rest = _pixels(scene, camera, world_from_board) if sizes.any() else 0
        for axis in np.flatnonzero(sizes):
            motion = sizes * np.eye(6)[axis]
            swayed = world_from_board @ Transform(Rotation.from_rotvec(motion[:3]).as_matrix(), motion[3:])
            self._effects[..., axis] = np.nan_to_num(_pixels(scene, camera, swayed) - rest)

    def shifts_px(self, grab: int) -> tuple[Array, Array]:
        """(projectors, 2) each: of the spots in the camera, and of the camera in the projectors' images."""
        rng = np.random.default_rng([14, *self._seed, grab])
        amplitudes = np.sqrt(2 / np.sum(_CYCLES**-2.0)) / _CYCLES  # for a standard deviation of one
        sway = np.sin(2 * np.pi * _CYCLES * grab / self._steps + self._phases) @ amplitudes
        shifts = self._effects @ rng.normal(sway, _TREMOR)
        return shifts[:, :2], rng.normal(shifts[:, 2:], self._vibration_px)


def _pixels(scene: Scene, camera: str, world_from_board: Transform) -> Array:
    n, seen = list(scene.cameras).index(camera), sight(scene, world_from_board)
    return np.hstack([seen.camera_px[n], seen.projector_px[n]])
