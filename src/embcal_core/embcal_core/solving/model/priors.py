"""The priors: what is known before any measurement, of projectors in general and of this board."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np
from scipy.linalg import solve_triangular

from embcal_core.board import Board, SolvedCameras
from embcal_core.geometry import Array, unit
from embcal_core.resources import exp_of_slice
from embcal_core.rig import CameraSpec, Rig
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.cameras import drawn_cameras, face_axes
from embcal_core.solving.model.compensation import crossing_equations
from embcal_core.solving.model.rows import lens_models, pixel_aspects, resolutions
from embcal_core.solving.model.site import SiteModel
from embcal_core.solving.model.state import SolverState

_FREE = 1e3  # a deviation so large that it constrains nothing
_DRILLING_M = 1e-3  # of a hole that was marked and drilled by hand
_DEPTH_M, _COMMON_DEPTH_M = 1.5e-3, 3e-3  # cameras of one make sit at much the same depth, whatever that is
_RULER_M, _SHEET_M = 2e-4, 2e-5  # errors of a measured distance, and of the printed sheet near one hole
PUPIL_TRAVEL_M = 0.01  # of a projector: about the width of its aperture
_UNALIKE = 0.25  # how far cameras of one make differ in an effect of the site, against what they have in common

# Variance components, as deviations: the size of each effect of the site, as a multiple of the usual.
# There is one for each projector, or one for the whole board.
Levels = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Equations:
    """A @ (the flattened cameras) - b is expected to be unit normal."""

    A: Array
    b: Array
    parts: tuple["Equations", ...] = ()  # of which it was stacked; they may have their information already

    def residuals(self, cameras: Array) -> Array:
        return self.A @ cameras.ravel() - self.b

    def information(self, weights: Array) -> Array:
        """With a weight for each equation, which for nearly all is 1."""
        lighter = self.A[weights < 1] * np.sqrt(1 - weights[weights < 1, None])
        return self._information - np.dot(lighter.T, lighter) if len(lighter) else self._information

    @cached_property
    def _information(self) -> Array:
        return reduce(np.add, (part._information for part in self.parts)) if self.parts else self.A.T @ self.A


NO_EQUATIONS = Equations(np.zeros((0, 0)), np.zeros(0))


def usual_focals(rig: Rig) -> Array:
    return np.array([model.usual_focal for model in lens_models(rig)]) * resolutions(rig)[:, 0]


def projector_prior(
    rig: Rig, state: SolverState, residual_px: Array, levels: Levels, coarse: bool
) -> tuple[Array, Array]:
    """Means and deviations of the projectors' unknowns. A coarse fit leaves the skew loose, so keystone shows."""
    sizes, projectors = resolutions(rig), state.projectors
    mean, sigma = np.zeros_like(projectors), np.full_like(projectors, _FREE)
    mean[:, op.FOCAL], sigma[:, op.FOCAL] = np.log(usual_focals(rig)), 1.0
    mean[:, op.CENTRE], sigma[:, op.CENTRE] = (sizes - 1) / 2, 0.7 * sizes
    mean[:, op.ASPECT] = np.log(pixel_aspects(rig))
    # A chip's pitch is exact, but an anamorphic lens only comes close to its nominal squeeze.
    sigma[:, op.ASPECT] = np.where(mean[:, op.ASPECT], 3e-3, 3e-4) if projectors.shape[1] > op.CORE else 0.02
    sigma[:, op.SKEW] = 0.02 if coarse else 1e-4
    focals = (exp_of_slice(projectors[:, op.FOCAL]) / sizes[:, 0]).tolist()
    sigma[:, op.DISTORTION] = [model.distortion_sigmas(f) for model, f in zip(lens_models(rig), focals, strict=True)]
    sigma[:, op.RESIDUAL_DISTORTION] = residual_px[:, None]
    if state.site:
        sigma[:, op.PUPIL] = PUPIL_TRAVEL_M * levels["pupil"]
    for m, (optics, _) in state.known.priors.items() if state.known else ():
        mean[m], sigma[m] = optics, _FREE  # the earlier calibration stands in for all of this
    if not state.site:
        return mean, sigma
    of_site = np.column_stack([levels[effect] for effect in state.site.projector_terms.effects])
    return np.hstack([mean, np.zeros_like(of_site)]), np.hstack([sigma, of_site])


def board_site_prior(site: SiteModel | None, levels: Levels) -> tuple[Equations, Array]:
    """Equations on the cameras' site coefficients, one for each, and the deviations of any pose's."""
    if not site or not len(site.cameras):
        return NO_EQUATIONS, np.zeros(0)
    per_run, per_pose = (
        np.array([levels[effect] for effect in terms.effects]) for terms in (site.per_run_terms, site.per_pose_terms)
    )
    alike = np.linalg.inv(np.linalg.cholesky(1 + _UNALIKE**2 * np.eye(len(site.cameras))))
    return Equations(np.kron(alike, np.diag(1 / per_run)), np.zeros(site.cameras.size)), per_pose


def board_prior(rig: Rig, board: Board | None, cameras: Array) -> Equations | None:
    """What the board file says of the cameras."""
    if not board or not len(cameras):
        return None
    return earlier_solve(board.solved) if board.solved else _measured_pairs(rig, board, cameras)


def camera_prior(
    rig: Rig, board: Board | None, cameras: Array, residual_px: Array, from_board: Equations | None
) -> Equations:
    """With the `board_prior`."""
    parts = [from_board] if from_board else []
    if not (board and board.solved):
        parts.append(_drawing(rig, cameras, residual_px, sets_scale=scale_source(rig, board) == "drawing"))
    if rig.measured_distance and (not board or board.scale_source == "drawing"):
        ends = [rig.camera_names.index(name) for name in rig.measured_distance.between]
        parts.append(_distance(cameras, ends, rig.measured_distance.mm / 1e3))
    if len(parts) == 1:
        return parts[0]
    return Equations(np.vstack([part.A for part in parts]), np.concatenate([part.b for part in parts]), tuple(parts))


def scale_source(rig: Rig, board: Board | None) -> str:
    source = board.scale_source if board else "drawing"
    return "measured_distance" if source == "drawing" and rig.measured_distance else source


@lru_cache(1)
def earlier_solve(solved: SolvedCameras) -> Equations:
    """The cameras of an earlier solve, weighted by its covariance."""
    A = solve_triangular(solved.covariance_root, np.eye(solved.optics.size), lower=True, check_finite=False)
    return Equations(A, A @ solved.optics.ravel())


def _measured_pairs(rig: Rig, board: Board, cameras: Array) -> Equations:
    """Each camera's rays must cross the face where they were measured to."""
    blocks, targets = [], []
    for n, spec in enumerate(rig.cameras):
        pairs, noise_m = board.measured[spec.name].pairs, board.measured[spec.name].noise_mm / 1e3
        A, b = crossing_equations(spec, cameras[n], pairs[:, :2])
        # A fault of the printed sheet shifts all of one camera's crossings alike, so their mean counts for less.
        discount = 1 - 1 / np.hypot(1, np.sqrt(len(pairs)) * _SHEET_M / noise_m)
        A, b = ((part - discount * part.mean(axis=0)) / noise_m for part in (A, pairs[:, 2:] / 1e3 - b))
        block = np.zeros((b.size, *cameras.shape))
        block[:, n] = A.reshape(b.size, -1)
        blocks.append(block.reshape(b.size, -1))
        targets.append(b.ravel())
    return Equations(np.vstack(blocks), np.concatenate(targets))


def _drawing(rig: Rig, cameras: Array, residual_px: Array, sets_scale: bool) -> Equations:
    """Cameras lie near their drawn holes and have ordinary lenses. Without `sets_scale`, the scale is loose."""
    mean, sigma = np.zeros_like(cameras), np.zeros_like(cameras)
    mean[:, : op.CORE] = drawn_cameras(rig.cameras)
    sigma[:, op.CENTRE] = 0.02 * np.array([spec.resolution[:1] for spec in rig.cameras])
    sigma[:, [op.FOCAL, op.ASPECT, op.SKEW, op.PUPIL]] = 0.1, 5e-4, 1e-6, 2e-3
    sigma[:, op.DISTORTION] = 0.1, 0.03, 1e-3, 1e-3, 0.005
    sigma[:, op.ROTATION] = 0.06, 0.06, _FREE
    sigma[:, op.POSITION] = 1.0  # replaced below
    sigma[:, op.RESIDUAL_DISTORTION] = residual_px[:, None]
    A = np.diag(1 / sigma.ravel())
    places = np.arange(cameras.size).reshape(cameras.shape)[:, op.POSITION].ravel()
    A[places[:, None], places] = _near_their_holes(rig.cameras, sets_scale)
    return Equations(A, A @ mean.ravel())


@lru_cache(1)
def _near_their_holes(specs: tuple[CameraSpec, ...], sets_scale: bool) -> Array:
    """Whitens the cameras' flattened offsets from the drawing."""
    axes = [face_axes(spec) for spec in specs]
    facings, holes = np.concatenate([face[:, 2] for face in axes]), drawn_cameras(specs)[:, op.POSITION]
    covariance = np.outer(facings, facings) * _COMMON_DEPTH_M**2
    for n, face in enumerate(axes):
        covariance[3 * n : 3 * n + 3, 3 * n : 3 * n + 3] += face * np.square([_DRILLING_M] * 2 + [_DEPTH_M]) @ face.T
    if not sets_scale:
        outwards = 0.1 * (holes - holes.mean(axis=0)).ravel()
        covariance += np.outer(outwards, outwards)
    return np.linalg.inv(np.linalg.cholesky(covariance))


def _distance(cameras: Array, ends: list[int], metres: float) -> Equations:
    along = unit(cameras[ends[1], op.POSITION] - cameras[ends[0], op.POSITION])
    A = np.zeros_like(cameras)
    A[ends, op.POSITION] = -along, along
    return Equations(A.reshape(1, -1) / _RULER_M, np.array([metres / _RULER_M]))
