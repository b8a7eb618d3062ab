"""The normal equations, by blocks. Projectors touch only the shared unknowns (cameras, then poses), never each other,
so each is eliminated alone and the work grows in step with their number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, qr, solve_triangular

from embcal_core.geometry import Array
from embcal_core.solving.model.reprojection import Jacobian
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.state import State

_LEAST_DAMPING = 1e-14  # outweighs rounding along directions that nothing determines
_PINNED = 1e20  # a weight that holds the first pose fixed as the world frame

Split = tuple[Array, Array]  # of the projectors (projectors, size), and of the shared unknowns


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance as square roots, by blocks.

    With unit normal z and z_m, the shared unknowns err by `shared` z, and projector m by own[m] z_m + link[m] z.
    """

    own: Array  # (projectors, size, size)
    link: Array  # (projectors, size, shared)
    shared: Array  # (shared, shared)

    @property
    def projector_variances(self) -> Array:
        return np.einsum("mij,mij->mi", self.own, self.own) + np.einsum("mij,mij->mi", self.link, self.link)


@dataclass(frozen=True, eq=False)
class Factors:
    own: Array  # roots of the inverses of the projectors' blocks
    reduced: Array  # their coupling, whitened by those
    schur: Array  # the lower triangular root of the Schur complement
    gradient: Split

    def step(self) -> Split:
        own = np.einsum("mji,mj->mi", self.own, self.gradient[0])
        shared = -cho_solve((self.schur, True), self.gradient[1] - np.tensordot(own, self.reduced), check_finite=False)
        return -np.einsum("mij,mj->mi", self.own, own + self.reduced @ shared), shared

    def covariance(self) -> Covariance:
        shared = solve_triangular(self.schur, np.eye(len(self.schur)), lower=True, check_finite=False).T
        link = -self.own @ (self.reduced.reshape(-1, len(shared)) @ shared).reshape(self.reduced.shape)
        return Covariance(self.own, link, shared)


@dataclass(frozen=True, eq=False)
class Normal:
    own: Array  # (projectors, size, size)
    coupling: Array  # (projectors, size, shared)
    shared: Array  # (shared, shared)
    own_gradient: Array
    shared_gradient: Array

    def factors(self, damping: float = 0.0) -> Factors:
        damping = max(damping, _LEAST_DAMPING)
        scale = np.einsum("mii->mi", self.own) ** -0.5
        try:
            balanced = self.own * scale[:, None] * scale[:, :, None] + damping * np.eye(scale.shape[1])
            whiten = np.linalg.inv(np.linalg.cholesky(balanced)) * scale[:, None]
            reduced = whiten @ self.coupling
            flat = reduced.reshape(-1, len(self.shared))
            schur = np.linalg.cholesky(self.shared + np.diag(damping * self.shared.diagonal()) - flat.T @ flat)
        except np.linalg.LinAlgError:
            if damping > 1:
                raise
            return self.factors(100 * damping)
        return Factors(whiten.transpose(0, 2, 1), reduced, schur, (self.own_gradient, self.shared_gradient))


class Layout:
    """Which unknowns some rows touch, and where each stands. Their first pose is held fixed, if it is the world."""

    def __init__(self, state: State, rows: Rows) -> None:
        self.projectors, self.poses = rows.projectors, rows.poses
        self._pinned = state.first_pose_is_the_world
        _, poses, cameras = state.unknowns
        self.camera_shape = cameras.shape if rows.has_bearings else (1, 0)
        self.camera_size = cameras.size
        self.shared_size = self.camera_size + poses[self.poses].size
        # Where the cameras' optics stand among the shared unknowns, and where the site's coefficients do.
        of_cameras = np.arange(self.camera_size).reshape(cameras.shape)
        of_poses = np.arange(self.camera_size, self.shared_size).reshape(len(self.poses), -1)
        self.camera_optics = of_cameras[:, : state.cameras.shape[1]].ravel()
        self.board_site = np.append(of_cameras[:, state.cameras.shape[1] :], of_poses[:, 6:])
        self._numbers = {
            "m": (np.searchsorted(self.projectors, rows.projector), len(self.projectors)),
            "p": (np.searchsorted(self.poses, rows.pose), len(self.poses)),
            "n": (rows.camera * rows.has_bearings, self.camera_shape[0]),
        }
        self._groups = {keys: self._group(keys) for keys in ("m", "p", "n", "mp", "mn", "pn")}

    def normal(self, jacobian: Jacobian, residuals: Array) -> Normal:
        """Of the rows alone, with no prior."""
        parts = {"m": _padded(jacobian.projector), "p": _padded(jacobian.pose), "n": _padded(jacobian.camera)}

        def products(keys: str) -> Array:
            """Sums of one part's transpose times the other, over the rows that have those unknowns in common."""
            groups = self._groups[keys]
            shape = *groups.shape[:-1], groups.shape[-1] * jacobian.pose.shape[1], -1
            gathered = [parts[key][groups].reshape(shape) for key in keys]
            return gathered[0].swapaxes(-1, -2) @ gathered[-1]

        def side_by_side(blocks: Array) -> Array:
            return blocks.transpose(0, 2, 1, 3).reshape(len(blocks), blocks.shape[2], -1)

        split, shared = self.camera_size, np.zeros((self.shared_size, self.shared_size))
        poses = products("p") + 1e-6 * np.eye(jacobian.pose.shape[2])
        poses[0, :6, :6] += _PINNED * self._pinned * np.eye(6)
        _set_diagonal_blocks(shared[split:, split:], poses)
        coupling = side_by_side(products("mp"))
        if split:
            _set_diagonal_blocks(shared[:split, :split], products("n"))
            shared[split:, :split] = side_by_side(products("pn")).reshape(-1, split)
            shared[:split, split:] = shared[split:, :split].T
            coupling = np.concatenate([side_by_side(products("mn")), coupling], axis=2)
        gradients = {
            key: (_padded(residuals)[:, None] @ part)[self._groups[key], 0].sum(axis=1) for key, part in parts.items()
        }
        return Normal(products("m"), coupling, shared, gradients["m"], np.append(gradients["n"], gradients["p"]))

    def stepped(self, state: State, step: Split) -> State:
        projectors, poses, cameras = (values.copy() for values in state.unknowns)
        projectors[self.projectors] += step[0]
        poses[self.poses] += step[1][self.camera_size :].reshape(len(self.poses), -1)
        if self._pinned:
            poses[self.poses[0], :6] = state.poses[self.poses[0]]
        cameras += step[1][: self.camera_size].reshape(cameras.shape)
        return state.with_unknowns(projectors, poses, cameras)

    def shared_unknowns(self, state: State) -> Array:
        _, poses, cameras = state.unknowns
        return np.append(cameras, poses[self.poses])

    def times_shared(self, jacobian: Jacobian, chosen: Array, matrix: Array) -> Array:
        """(chosen, 2 × sides, k): some rows' derivatives by the shared unknowns, times a (shared, k) matrix."""
        by_camera = matrix[: self.camera_size].reshape(*self.camera_shape, matrix.shape[1])
        by_pose = matrix[self.camera_size :].reshape(len(self.poses), -1, matrix.shape[1])
        product = jacobian.pose[chosen] @ by_pose[self._numbers["p"][0][chosen]]
        for n, block in enumerate(by_camera):
            own = self._numbers["n"][0][chosen] == n
            product[own] += np.tensordot(jacobian.camera[chosen[own]], block, 1)
        return product

    def prediction_root(self, jacobian: Jacobian, covariance: Covariance, m: int, chosen: Array) -> Array:
        """(chosen, 2 × sides, k): a root of the covariance of the predictions for some rows of the m-th projector."""
        root = np.tensordot(jacobian.projector[chosen], np.hstack([covariance.own[m], covariance.link[m]]), 1)
        root[:, :, -self.shared_size :] += self.times_shared(jacobian, chosen, covariance.shared)
        return root

    def _group(self, keys: str) -> Array:
        """The rows' numbers for each combination of those unknowns, padded with -1."""
        numbers, shape = zip(*(self._numbers[key] for key in keys), strict=True)
        flat = np.ravel_multi_index(numbers, shape)
        order, sizes = np.argsort(flat, kind="stable"), np.bincount(flat, minlength=np.prod(shape))
        groups = np.full((len(sizes), sizes.max()), -1)
        groups[np.arange(sizes.max()) < sizes[:, None]] = order
        return groups.reshape(*shape, -1)


def _padded(values: Array) -> Array:
    return np.concatenate([values, np.zeros_like(values[:1])])


def _set_diagonal_blocks(matrix: Array, blocks: Array) -> None:
    size = blocks.shape[1]
    for n, block in enumerate(blocks):
        matrix[n * size : (n + 1) * size, n * size : (n + 1) * size] = block


def triangular_root(root: Array) -> Array:
    """The Cholesky factor of root @ root.T, without the loss of digits that forming the product would cost."""
    upper = qr(root.T, mode="r")[0][: len(root)]
    return upper.T * np.sign(upper.diagonal())
