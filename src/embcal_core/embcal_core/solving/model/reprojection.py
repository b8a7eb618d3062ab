"""The pixels that the unknowns predict for each row, and their derivatives."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from embcal_core.geometry import Array, cross_matrices
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.site import CHANNELS, OFFSET_PARAMETERS, SHIFT, TURN
from embcal_core.solving.model.state import State

BATCH_ROWS = 16_000  # are worked on at once, which bounds the memory
_PROJECTOR_ON_RAY, _CAMERA_ON_RAY = np.r_[op.POSE, op.PUPIL], np.r_[op.POSITION, op.PUPIL]


class Jacobian(NamedTuple):
    """Of one side. Each is (n, 2, `touched_columns`): by the unknowns of the row's own projector, pose and camera."""

    projector: Array
    pose: Array
    camera: Array


def touched_columns(state: State, rows: Rows) -> list[list[Array]]:
    """By side, the unknowns of a projector, of a pose and of a camera on which its pixel depends.

    Of the device at the ray's other end, only those count that move the ray: not its lens.
    """
    projector, pose, camera = (np.arange(each.shape[1]) for each in state.unknowns)
    if not rows.has_bearings:
        return [[projector, pose, camera[:0]]]
    on_ray = [_PROJECTOR_ON_RAY, pose[:6], _CAMERA_ON_RAY]
    if site := state.site:
        of_site = (
            state.projectors.shape[1] + site.projector_terms.shifting,
            6 + site.passing_terms.shifting,
            state.cameras.shape[1] + site.lasting_terms.shifting,
        )
        on_ray = [np.append(*both) for both in zip(on_ray, of_site, strict=True)]
    return [[projector, on_ray[1], on_ray[2]], [on_ray[0], pose, camera]]


def board_points(state: State, rows: Rows) -> Array:
    if not rows.has_bearings:
        return rows.points
    return _on_board(state.cameras_by_pose[rows.pose, rows.camera], rows)


def world_points(state: State, rows: Rows) -> Array:
    return _apply(state.board_axes[rows.pose], board_points(state, rows)) + state.poses[rows.pose, :3]


def errors(state: State, rows: Rows) -> Array:
    """(n, 2 × sides): predicted minus measured pixels."""
    return Prediction(state, rows).errors


def jacobian(state: State, rows: Rows) -> list[Jacobian]:
    return _Rays(state, rows).jacobian


class Prediction:
    """What a state says of some rows. If they are few, it keeps its work for the next question."""

    def __init__(self, state: State, rows: Rows) -> None:
        self.state, self.rows = state, rows
        self._rays = _Rays(state, rows) if len(rows) <= BATCH_ROWS else None

    @cached_property
    def errors(self) -> Array:
        if self._rays:
            return self._rays.errors()
        batches = (self.rows[start : start + BATCH_ROWS] for start in range(0, len(self.rows), BATCH_ROWS))
        return np.concatenate([_Rays(self.state, batch).errors() for batch in batches])

    def jacobian(self, chosen: Array | slice) -> list[Jacobian]:
        if self._rays:
            return [Jacobian(*(part[chosen] for part in side)) for side in self._rays.jacobian]
        return jacobian(self.state, self.rows[chosen])


class _Rays:
    """Each row is one ray from a projector to the board, which the projector and the camera see from its two ends."""

    def __init__(self, state: State, rows: Rows) -> None:
        self.state, self.rows = state, rows
        site, projectors = state.site, state.projectors[rows.projector]
        self.terms = site.projector_terms.at(rows) if site else np.zeros((len(rows), 0))
        self.offsets = site.projector_offsets(rows, self.terms) if site else np.zeros((len(rows), CHANNELS))
        self.obliqueness = site.projector_terms.obliqueness(rows) if site else np.zeros(len(rows))
        projectors[:, OFFSET_PARAMETERS[: SHIFT.start]] += self.offsets[:, : SHIFT.start]
        self.exits = self.offsets[:, SHIFT].copy()  # where the ray starts, in the projector's frame
        self.exits[:, 2] += projectors[:, op.PUPIL] * self.obliqueness

        cameras = state.cameras_by_pose[rows.pose, rows.camera] if rows.has_bearings else projectors[:0]
        self.projector_axes, self.board_axes = state.projector_axes[rows.projector], state.board_axes[rows.pose]
        self.on_board = _on_board(cameras, rows) if rows.has_bearings else rows.points
        away = projectors[:, op.POSITION] - state.poses[rows.pose, :3]
        local = self.in_projector = _unapply(self.projector_axes, _apply(self.board_axes, self.on_board) - away)
        if site:
            self.nods = op.rotations(self.offsets[:, TURN])
            local = _unapply(self.nods, local - self.exits)
            away += _apply(self.projector_axes, self.exits)
        self.sides = [op.Projection(projectors, local, rows.lens)]
        if rows.has_bearings:
            self.camera_axes = state.camera_axes_by_pose[rows.pose, rows.camera]
            self.source = _unapply(self.board_axes, away)
            self.sides.append(op.Projection(cameras, _unapply(self.camera_axes, self.source - self.on_board)))

    def errors(self) -> Array:
        rows = self.rows
        predicted = [each.pixels + op.ripple(each.optics, rows.terms[:, side]) for side, each in enumerate(self.sides)]
        return np.hstack(predicted) - rows.pixels.reshape(len(rows), 2 * len(predicted))

    @cached_property
    def jacobian(self) -> list[Jacobian]:
        return [self._in_projector(), self._in_camera()] if self.rows.has_bearings else [self._in_projector()]

    def _in_projector(self) -> Jacobian:
        rows, site = self.rows, self.state.site
        by_local, by_projector = (
            self.sides[0].by_point(),
            self.sides[0].by_optics(rows.terms[:, 0], self.terms.shape[1]),
        )
        by_ray = by_local @ _transposed(self.nods) if site else by_local
        by_point = by_ray @ _transposed(self.projector_axes)  # by the board point's place in the world
        by_place = by_point @ self.board_axes  # and by its place on the board
        by_projector[:, :, op.POSE.start : op.CORE] = self._by_projector(
            by_point, _crossed(by_ray, self.in_projector), -by_ray
        )
        by_pose = self._by_pose(by_point, -_crossed(by_place, self.on_board))
        if site:
            by_offset = by_projector[:, :, OFFSET_PARAMETERS]
            by_offset[:, :, SHIFT] = -by_ray
            by_offset[:, :, TURN] = _crossed(by_local, self.sides[0].local) @ op.turn_rates(self.offsets[:, TURN])
            by_terms = by_projector[:, :, self.state.projectors.shape[1] :]
            np.multiply(by_offset.take(site.projector_terms.channels, axis=2), self.terms[:, None], out=by_terms)
        if not rows.has_bearings:
            return Jacobian(by_projector, by_pose, by_pose[:, :, :0])
        by_camera = _joined([by_place, by_place @ rows.points[:, :, None]])
        if site:
            by_pose = _joined([by_pose, by_place @ site.passing_terms.shifts[rows.pose, rows.camera]])
            by_camera = _joined([by_camera, by_place @ site.lasting_terms.shifts[rows.pose, rows.camera]])
        return Jacobian(by_projector, by_pose, by_camera)

    def _in_camera(self) -> Jacobian:
        state, rows = self.state, self.rows
        size = state.cameras.shape[1]
        by_local = self.sides[1].by_point()
        by_camera = self.sides[1].by_optics(rows.terms[:, 1], state.unknowns[2].shape[1] - size)
        by_source = by_local @ _transposed(self.camera_axes)  # by the projector's place in the board frame
        by_point = -by_source @ _transposed(self.board_axes)
        by_exit = -by_point @ self.projector_axes
        turn_rates = op.turn_rates(state.cameras_by_pose[:, :, op.TURN])[rows.pose, rows.camera]
        by_camera[:, :, op.TURN] = _crossed(by_local, self.sides[1].local) @ turn_rates
        by_camera[:, :, op.POSITION], by_camera[:, :, op.PUPIL] = -by_source, -_apply(by_source, rows.points)
        by_projector = self._by_projector(by_point, -_crossed(by_exit, self.exits), by_exit)
        by_pose = self._by_pose(by_point, _crossed(by_source, self.source))
        if site := state.site:
            shifting, by_offset = site.projector_terms.shifting, by_camera[:, :, OFFSET_PARAMETERS]
            by_shift = by_exit[:, :, site.projector_terms.channels[shifting] - SHIFT.start]
            by_projector = _joined([by_projector, by_shift * self.terms[:, None, shifting]])
            by_pose = _joined([by_pose, by_offset @ site.passing_terms.offsets[rows.pose, rows.camera]])
            by_camera[:, :, size:] = by_offset @ site.lasting_terms.offsets[rows.pose, rows.camera]
        return Jacobian(by_projector, by_pose, by_camera)

    def _by_projector(self, by_point: Array, by_turn: Array, by_exit: Array) -> Array:
        """By its POSE and PUPIL. Here and below, `by_turn` is by small turns about the body's own axes."""
        turn_rates = self.state.projector_turn_rates[self.rows.projector]
        return _joined([-by_point, by_turn @ turn_rates, by_exit[:, :, 2:] * self.obliqueness[:, None, None]])

    def _by_pose(self, by_point: Array, by_turn: Array) -> Array:
        return _joined([by_point, by_turn @ self.state.board_turn_rates[self.rows.pose]])


def _on_board(cameras: Array, rows: Rows) -> Array:
    return cameras[:, op.POSITION] + cameras[:, op.PUPIL, None] * rows.points


def _joined(derivatives: list[Array]) -> Array:
    return np.concatenate(derivatives, axis=2)


def _crossed(derivatives: Array, vectors: Array) -> Array:
    return derivatives @ cross_matrices(vectors)


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2).copy()  # small products are several times quicker so


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _unapply(rotations: Array, vectors: Array) -> Array:
    return np.einsum("nji,nj->ni", rotations, vectors)
