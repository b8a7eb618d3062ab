"""The pixels that the unknowns predict for each row, and their derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array, cross_matrices
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.site import CHANNELS, OFFSET_PARAMETERS, SHIFT, TURN
from embcal_core.solving.model.state import State


@dataclass(frozen=True, eq=False)
class Jacobian:
    """Each is (n, 2 × sides, unknowns): by those of the row's own projector, pose and camera."""

    projector: Array
    pose: Array
    camera: Array

    def scaled(self, weights: Array) -> Jacobian:
        """Multiplies by (n, 2 × sides) weights in place."""
        for part in (self.projector, self.pose, self.camera):
            part *= weights[:, :, None]
        return self


def board_points(state: State, rows: Rows) -> Array:
    return _on_board(_cameras(state, rows), rows) if rows.has_bearings else rows.points


def world_points(state: State, rows: Rows) -> Array:
    return _apply(state.board_axes[rows.pose], board_points(state, rows)) + state.poses[rows.pose, :3]


def errors(state: State, rows: Rows) -> Array:
    """(n, 2 × sides): predicted minus measured pixels."""
    rays = _Rays(state, rows)
    predicted = [
        op.project(optics, local, fisheye) + op.ripple(optics, terms) for optics, local, terms, fisheye in rays.sides
    ]
    return (np.stack(predicted, axis=1) - rows.pixels).reshape(len(rows), 2 * len(predicted))


def jacobian(state: State, rows: Rows) -> Jacobian:
    rays = _Rays(state, rows)
    shape = len(rows), 2 * len(rays.sides)
    by_projector = np.zeros((*shape, state.projectors.shape[1]))
    by_camera = np.zeros((*shape, state.cameras.shape[1] if rows.has_bearings else 0))
    # By the board point's place in the world, and by small turns of the projector and the board about their own axes.
    by_point, by_projector_turn, by_board_turn, by_nod = np.zeros((4, *shape, 3))

    by_local, by_projector[:, :2] = op.project_derivatives(*rays.sides[0])
    by_nod[:, :2] = by_local @ cross_matrices(rays.sides[0][1]) @ op.turn_rates(rays.offsets[:, TURN])
    by_local = by_local @ _transposed(rays.nods)
    by_point[:, :2] = by_local @ _transposed(rays.projector_axes)
    by_projector_turn[:, :2] = by_local @ cross_matrices(rays.in_projector)
    by_board_turn[:, :2] = -by_point[:, :2] @ rays.board_axes @ cross_matrices(rays.on_board)
    if rows.has_bearings:
        cameras, in_camera, *_ = rays.sides[1]
        by_local, by_camera[:, 2:] = op.project_derivatives(*rays.sides[1])
        by_camera[:, 2:, op.TURN] = by_local @ cross_matrices(in_camera) @ op.turn_rates(cameras[:, op.TURN])
        by_source = by_local @ _transposed(rays.camera_axes)  # by the projector's place in the board frame
        by_point[:, 2:] = -by_source @ _transposed(rays.board_axes)
        by_projector_turn[:, 2:] = by_point[:, 2:] @ rays.projector_axes @ cross_matrices(rays.exits)
        by_board_turn[:, 2:] = by_source @ cross_matrices(rays.source)
        by_camera[:, :, op.POSITION] = by_point @ rays.board_axes
        by_camera[:, :, op.PUPIL] = _apply(by_camera[:, :, op.POSITION], rows.points)
    by_exit = -by_point @ rays.projector_axes
    by_projector[:, :, op.POSITION] = -by_point
    by_projector[:, :, op.TURN] = by_projector_turn @ op.turn_rates(state.projectors[:, op.TURN])[rows.projector]
    by_projector[:, :, op.PUPIL] = by_exit[:, :, 2] * rays.obliqueness[:, None]
    by_pose = np.concatenate([by_point, by_board_turn @ op.turn_rates(state.poses[:, 3:])[rows.pose]], axis=2)
    if not state.site:
        return Jacobian(by_projector, by_pose, by_camera)

    by_offset = by_projector[:, :, OFFSET_PARAMETERS]
    by_offset[:, :, SHIFT], by_offset[:, :, TURN] = by_exit, by_nod
    terms = state.site.projector_terms
    by_projector = np.dstack([by_projector, by_offset[:, :, terms.channels] * terms.at(rows)[:, None]])
    if rows.has_bearings:
        by_offset = by_camera[:, :, OFFSET_PARAMETERS]
        by_pose = np.dstack([by_pose, by_offset @ state.site.passing_terms.offsets[rows.pose, rows.camera]])
        by_camera = np.dstack([by_camera, by_offset @ state.site.lasting_terms.offsets[rows.pose, rows.camera]])
    return Jacobian(by_projector, by_pose, by_camera)


class _Rays:
    """Each row is one ray from a projector to the board, which the projector and the camera see from its two ends."""

    def __init__(self, state: State, rows: Rows) -> None:
        site, projectors = state.site, state.projectors[rows.projector]
        self.offsets = site.projector_offsets(rows) if site else np.zeros((len(rows), CHANNELS))
        self.obliqueness = site.projector_terms.obliqueness(rows) if site else np.zeros(len(rows))
        projectors[:, OFFSET_PARAMETERS[: SHIFT.start]] += self.offsets[:, : SHIFT.start]
        self.nods = op.rotations(self.offsets[:, TURN]) if site else np.eye(3)[None]
        self.exits = self.offsets[:, SHIFT].copy()  # where the ray starts, in the projector's frame
        self.exits[:, 2] += projectors[:, op.PUPIL] * self.obliqueness

        cameras = _cameras(state, rows) if rows.has_bearings else projectors[:0]
        self.projector_axes, self.board_axes = state.projector_axes[rows.projector], state.board_axes[rows.pose]
        self.on_board = _on_board(cameras, rows) if rows.has_bearings else rows.points
        away = projectors[:, op.POSITION] - state.poses[rows.pose, :3]
        self.in_projector = _unapply(self.projector_axes, _apply(self.board_axes, self.on_board) - away)
        local = _unapply(self.nods, self.in_projector - self.exits)
        self.sides: list[tuple[Array, Array, Array, op.Fisheye]] = [(projectors, local, rows.terms[:, 0], rows.fisheye)]
        if rows.has_bearings:
            turned = state.faces[rows.camera] @ op.rotations(cameras[:, op.TURN]) if site else None
            self.camera_axes = state.camera_axes[rows.camera] if turned is None else turned
            self.source = _unapply(self.board_axes, away + _apply(self.projector_axes, self.exits))
            self.sides.append(
                (cameras, _unapply(self.camera_axes, self.source - self.on_board), rows.terms[:, 1], False)
            )


def _cameras(state: State, rows: Rows) -> Array:
    """Each row's camera as it was at that pose."""
    cameras = state.cameras[rows.camera]
    if state.site:
        cameras[:, OFFSET_PARAMETERS] += state.site.camera_offsets(rows)
    return cameras


def _on_board(cameras: Array, rows: Rows) -> Array:
    return cameras[:, op.POSITION] + cameras[:, op.PUPIL, None] * rows.points


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _unapply(rotations: Array, vectors: Array) -> Array:
    return np.einsum("nji,nj->ni", rotations, vectors)
