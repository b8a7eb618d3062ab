"""The straight lines between cameras and projectors."""

from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array, Transform, unit
from embcal_sim.scene import Scene

MAX_INCIDENCE_DEG = 50.0  # beyond it a spot is too dim to count on


@dataclass(frozen=True, eq=False)
class Sight:
    """Each array is (cameras, projectors, ...), in the order of the rig."""

    camera_px: Array
    projector_px: Array
    pupil: Array  # in the world
    incidence_deg: Array  # from the normal of the camera's face
    lit: Array  # the camera is well inside the projector's image, and has it in view


def sight(scene: Scene, world_from_board: Transform) -> Sight:
    cameras, projectors = list(scene.cameras.values()), list(scene.projectors.values())
    holes = world_from_board.apply([camera.board_from_camera.translation for camera in cameras])
    sources = world_from_board.inverse().apply(np.stack([projector.pupil(holes) for projector in projectors], axis=1))
    pupils = np.array([camera.pupil(own) for camera, own in zip(cameras, sources, strict=True)])
    in_world = world_from_board.apply(pupils)
    camera_px = np.array([camera.project(own) for camera, own in zip(cameras, sources, strict=True)])
    projector_px = np.stack([projector.project(in_world[:, m]) for m, projector in enumerate(projectors)], axis=1)

    rays = sources - pupils
    facing = np.array([spec.facing for spec in scene.rig.cameras])
    cosine = np.einsum("nmi,ni->nm", rays, facing) / np.linalg.norm(rays, axis=-1)
    incidence_deg = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
    in_view = np.array([camera.lens.contains(px, margin=8) for camera, px in zip(cameras, camera_px, strict=True)])
    sizes = np.array([projector.lens.resolution for projector in projectors])
    in_image = ((projector_px >= 8) & (projector_px <= sizes - 9)).all(axis=-1)
    return Sight(
        camera_px, projector_px, in_world, incidence_deg, in_view & in_image & (incidence_deg < MAX_INCIDENCE_DEG)
    )


@dataclass(frozen=True, eq=False)
class Tracks:
    """For one camera on a board that moves. Each array is (poses, projectors, ...)."""

    camera_px: Array
    projector_px: Array
    in_projector: Array  # the camera's pupil, in each projector's frame
    incidence_deg: Array


def tracks(scene: Scene, name: str, world_from_board: Array) -> Tracks:
    """As `sight`, for (poses, 4, 4) matrices."""
    camera, projectors = scene.cameras[name], list(scene.projectors.values())
    rotations, translations = world_from_board[:, :3, :3], world_from_board[:, None, :3, 3]
    holes = rotations @ camera.board_from_camera.translation + translations[:, 0]
    sources = (np.stack([projector.pupil(holes) for projector in projectors], axis=1) - translations) @ rotations
    pupils = camera.pupil(sources)
    in_world = (pupils @ rotations.swapaxes(1, 2) + translations).swapaxes(0, 1)
    own = list(zip(projectors, in_world, strict=True))
    cosine = unit(sources - pupils) @ scene.rig.camera(name).facing
    return Tracks(
        camera.project(sources),
        np.stack([projector.project(points) for projector, points in own], axis=1),
        np.stack([projector.world_from_projector.inverse().apply(points) for projector, points in own], axis=1),
        np.degrees(np.arccos(np.clip(cosine, -1, 1))),
    )
