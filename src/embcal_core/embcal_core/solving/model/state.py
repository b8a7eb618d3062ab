"""The unknowns of the solve. docs/reference/solving.md lists them with their priors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from embcal_core.geometry import Array, Transform
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.site import OFFSET_PARAMETERS, SiteModel


@dataclass(frozen=True, eq=False)
class KnownProjectors:
    """What an earlier calibration says, in place of the general prior."""

    priors: dict[int, tuple[Array, Array]]  # by projector: its (FULL,) optics, and their (FULL, FULL) information
    fix_the_world: bool  # else the first pose does


@dataclass(frozen=True, eq=False)
class SolverState:
    """Holds every projector of the rig and every pose. Those with no rows are carried along unchanged."""

    projectors: Array  # (projectors, CORE or FULL), posed in the world
    poses: Array  # (poses, 6): world_from_board, as a position and a rotation vector
    cameras: Array  # (cameras, CORE or FULL); no cameras for board points
    faces: Array  # (cameras, 3, 3): the fixed axes from which each camera's rotation starts
    site: SiteModel | None = None  # none: nothing moves but the board
    known: KnownProjectors | None = None

    @property
    def first_pose_is_the_world(self) -> bool:
        return not (self.known and self.known.fix_the_world)

    @cached_property
    def unknowns(self) -> tuple[Array, Array, Array]:
        """Of each projector, each pose and each camera: its own parameters, and then its site coefficients."""
        if not self.site:
            return self.projectors, self.poses, self.cameras
        return (
            np.hstack([self.projectors, self.site.projectors]),
            np.hstack([self.poses, self.site.poses]),
            np.hstack([self.cameras, self.site.cameras]),
        )

    def with_unknowns(self, projectors: Array, poses: Array, cameras: Array) -> SolverState:
        if not self.site:
            return replace(self, projectors=projectors, poses=poses, cameras=cameras)
        m, n = self.projectors.shape[1], self.cameras.shape[1]
        site = replace(self.site, projectors=projectors[:, m:], poses=poses[:, 6:], cameras=cameras[:, n:])
        return replace(self, projectors=projectors[:, :m], poses=poses[:, :6], cameras=cameras[:, :n], site=site)

    @cached_property
    def projector_axes(self) -> Array:
        return op.rotations(self.projectors[:, op.ROTATION])

    @cached_property
    def board_axes(self) -> Array:
        return op.rotations(self.poses[:, 3:])

    @cached_property
    def camera_axes(self) -> Array:
        """In the board frame."""
        return self.faces @ op.rotations(self.cameras[:, op.ROTATION])

    @cached_property
    def projector_rotation_jacobians(self) -> Array:
        return op.rotation_jacobians(self.projectors[:, op.ROTATION])

    @cached_property
    def board_rotation_jacobians(self) -> Array:
        return op.rotation_jacobians(self.poses[:, 3:])

    @cached_property
    def cameras_by_pose(self) -> Array:
        """(poses, cameras, size): each camera as it was at each pose."""
        cameras = np.repeat(self.cameras[None], len(self.poses), axis=0)
        if self.site:
            cameras[:, :, OFFSET_PARAMETERS] += self.site.camera_offsets()
        return cameras

    @cached_property
    def camera_axes_by_pose(self) -> Array:
        return self.faces @ op.rotations(self.cameras_by_pose[:, :, op.ROTATION])

    def anchored(self, pose: int) -> SolverState:
        """The same state, with the world frame moved to the board at that pose."""
        if not self.first_pose_is_the_world:
            return self
        state = self.moved(op.as_transform(self.poses[pose]).inverse())
        state.poses[pose] = 0
        return state

    def moved(self, new_from_old: Transform) -> SolverState:
        projectors = self.projectors.copy()
        projectors[:, op.POSE] = op.moved_poses(new_from_old, projectors[:, op.POSE])
        return replace(self, projectors=projectors, poses=op.moved_poses(new_from_old, self.poses))
