"""A bench for measuring a board: one projector, an external camera, and the board turned in front of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from embcal_core.geometry import Array, Transform
from embcal_core.measurements import XY, Observation, Pair
from embcal_core.measuring.position import steps_to_photograph
from embcal_core.measuring.sheet import design_sheet
from embcal_core.patterns.steps import draw
from embcal_sim.parts import hang_projector
from embcal_sim.rendering.photos import BLUE_AND_MAGENTA, Photographer, aim_camera
from embcal_sim.scene import Scene
from embcal_sim.scenes import build_scene
from embcal_sim.truth import face_crossings_mm

LAMP = "lamp"


def bench(
    directions: Sequence[XY], seed: int = 0, camera_width: int = 1152, resolution: tuple[int, int] = (1280, 800)
) -> Scene:
    """At pose n the board sees the projector, 1.6 m away, in the nth direction: degrees right and up."""
    rng = np.random.default_rng(seed)
    lamp = hang_projector(rng, (0, 0, 1.6), resolution=resolution, throw=1.2)
    poses = []
    for right, up in np.tan(np.radians(np.reshape(directions, (-1, 2)))):
        slope = np.hypot(right, up)
        turn = Rotation.from_rotvec(np.array([up, -right, 0]) * np.arctan(slope) / max(slope, 1e-9))
        roll = Rotation.from_rotvec([0, 0, rng.uniform(-0.3, 0.3)])
        poses.append(Transform((roll * turn).as_matrix(), rng.normal(0, 0.02, 3)))
    return replace(build_scene({LAMP: lamp}, seed, 1, camera_width), poses=poses)


def photographer(
    scene: Scene, pose_index: int, width_px: int = 1280, blur_px: float = 0.8, room_lux: float = 50.0
) -> Photographer:
    """The external camera keeps its place before the board, 23° to one side."""
    camera = aim_camera((0.2, -0.15, 0.6), (0, 0.01, 0), width_m=0.34, width_px=width_px)
    camera = replace(camera, world_from_camera=scene.poses[pose_index] @ camera.world_from_camera, blur_px=blur_px)
    rng = np.random.default_rng([scene.seed, pose_index])
    return Photographer(scene, pose_index, camera, design_sheet(scene.rig), rng, BLUE_AND_MAGENTA, room_lux)


def photograph(scene: Scene, taker: Photographer, seen: Sequence[Observation]) -> list[Array]:
    lamp = scene.rig.projector(LAMP)
    return [taker.take({LAMP: draw(step, 0, lamp)}) for step in steps_to_photograph(scene.rig, seen)]


def true_crossing_mm(scene: Scene, pose_index: int, camera: str) -> Array:
    source = scene.poses[pose_index].inverse().apply(scene.projectors[LAMP].position)
    return face_crossings_mm(scene, camera, source)[:2]


def crossing_errors_mm(scene: Scene, pose_index: int, pairs: Sequence[Pair]) -> Array:
    return np.array([np.linalg.norm(true_crossing_mm(scene, pose_index, p.camera) - p.board_mm) for p in pairs])
