"""Scenes with lenses other than a plain pinhole."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from embcal_core.geometry import Transform, intrinsic_matrix
from embcal_core.lenses import Lens


def with_fisheye(scene, name, across_deg, turned_deg=0.0, k1=-0.02):
    """Aimed that far past the origin, so that the board stands off its axis. The rig is not told."""
    projector = scene.projectors[name]
    (width, height), focal = projector.lens.resolution, projector.lens.resolution[0] / np.radians(across_deg)
    K = intrinsic_matrix(focal, focal, width / 2 + 4, height / 2 - 7)
    facing = Rotation.align_vectors([-projector.position, [0, -1, 0]], [[0, 0, 1], [0, 1, 0]], [100, 1])[0]
    axes = (facing * Rotation.from_rotvec([0, turned_deg, 0], degrees=True)).as_matrix()
    changed = replace(
        projector,
        lens=Lens((width, height), K, np.array([k1, 0.001, 0, 0]), fisheye=True),
        world_from_projector=Transform(axes, projector.position),
    )
    return replace(scene, projectors=scene.projectors | {name: changed})


def with_aspect(scene, name, aspect):
    projector = scene.projectors[name]
    lens = replace(projector.lens, K=projector.lens.K @ np.diag([1 / aspect, 1, 1]))
    return replace(scene, projectors=scene.projectors | {name: replace(projector, lens=lens)})


def declared(rig, name, **keys):
    return replace(
        rig, projectors=tuple(replace(spec, **keys) if spec.name == name else spec for spec in rig.projectors)
    )
