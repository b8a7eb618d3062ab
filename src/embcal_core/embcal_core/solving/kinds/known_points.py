"""A known point of the board, and the projector pixel that lights it. No camera takes part."""

from dataclasses import replace

import numpy as np

from embcal_core.board import Board
from embcal_core.geometry import Array, unit
from embcal_core.measurements import BoardPoint
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.poses_alone import refit_poses
from embcal_core.solving.initialisation.homographies import fit_alone, in_one_world
from embcal_core.solving.model.board_terms import stacked
from embcal_core.solving.model.connectivity import linking
from embcal_core.solving.model.kind import MeasurementKind
from embcal_core.solving.model.priors import NO_EQUATIONS, Equations
from embcal_core.solving.model.reprojection import Reprojection
from embcal_core.solving.model.rows import Measurements, Rows, mean_by, sum_by
from embcal_core.solving.model.site import CameraTerms
from embcal_core.solving.model.state import SolverState


class KnownPoints(MeasurementKind):
    least_view_rows = 4
    least_projectors_for_drift = 2
    least_redundancy = 30
    hopeless_noise = 3 / 1280
    uses_board_file = False

    def takes(self, rig: Rig, measurements: Measurements) -> bool:
        return all(isinstance(each, BoardPoint) for each in measurements)

    def rows(self, rig: Rig, measurements: Measurements, common: Rows) -> Rows:
        places_mm = [(*each.board_mm, each.board_z_mm) for each in measurements if isinstance(each, BoardPoint)]
        return replace(common, points=np.reshape(places_mm, (-1, 3)) / 1e3)

    def board_points(self, state: SolverState, rows: Rows) -> Array:
        return rows.points

    def reproject(self, state: SolverState, rows: Rows) -> Reprojection:
        return Reprojection(state, rows, rows.points)

    def touched_columns(self, state: SolverState) -> list[list[Array]]:
        projector, pose, _ = (np.arange(each.shape[1]) for each in state.unknowns)
        return [[projector, pose, pose[:0]]]

    def camera_prior(
        self, rig: Rig, board: Board | None, cameras: Array, residual_px: Array, from_board: Equations | None
    ) -> Equations:
        return NO_EQUATIONS

    def camera_terms(
        self, state: SolverState, rows: Rows, time: Array, cameras_known: bool
    ) -> tuple[CameraTerms, CameraTerms]:
        return stacked(state, []), stacked(state, [])

    def mirrored(self, rig: Rig, board: Board | None, rows: Rows) -> tuple[Array, bool]:
        if solid := [m for m in rows.projectors if np.ptp(rows.points[rows.of(m), 2])]:
            return np.array([m for m in solid if _is_left_handed(rows[rows.of(m)])], int), False
        # On a flat board, a mirrored image looks the same as a board seen from behind, so only a minority is certain.
        behind = _behind_board(rows)
        mostly_behind = bool(behind.mean() > 0.5)
        return rows.projectors[behind != mostly_behind], mostly_behind

    def first_state(self, rig: Rig, board: Board | None, rows: Rows, pose_count: int) -> tuple[SolverState, bool]:
        links = linking(rows)
        alone = {m: fit_alone(rig, links[links.of(m)], pose_count) for m in links.projectors}
        return in_one_world(links, alone), False

    def as_known_points(self, rig: Rig, board: Board | None, rows: Rows) -> Rows:
        return rows

    def scale_source(self, rig: Rig, board: Board | None) -> str:
        return "points"

    def scale_is_free(self, rig: Rig, board: Board | None) -> bool:
        return False

    def with_published_poses(self, published: SolverState, rows: Rows, sigmas: Array) -> SolverState:
        """With points, a pose can trade against the residual distortion, so it is refitted without that."""
        return refit_poses(published, rows, sigmas, 3).anchored(rows.poses[0])


KNOWN_POINTS = KnownPoints()


def _behind_board(rows: Rows) -> Array:
    """For each of the rows' projectors, whether its board points come as if seen from the back."""
    points, pixels = (at - mean_by(rows.view, at)[rows.view] for at in (rows.points[:, :2], rows.pixels[:, 0]))
    signs = np.sign(np.linalg.det(sum_by(rows.view, unit(points)[:, :, None] * unit(pixels)[:, None])))
    return np.bincount(rows.projector[rows.view_starts], signs)[rows.projectors] > 0


def _is_left_handed(rows: Rows) -> bool:
    """Whether most of one projector's views that are not flat need a mirror, by the sign of their projection matrix."""
    votes = []
    for view in rows.views:
        points, pixels = (at - at.mean(axis=0) for at in (rows.points[view], rows.pixels[view, 0]))
        if len(view) >= 6 and (extents := np.linalg.svd(points, compute_uv=False))[2] > 0.02 * extents[0]:
            points, (u, v) = np.insert(points / points.std(), 3, 1, axis=1), (pixels / pixels.std()).T[..., None]
            equations = np.block([[points, 0 * points, -u * points], [0 * points, points, -v * points]])
            P = np.linalg.eigh(equations.T @ equations)[1][:, 0].reshape(3, 4)
            votes.append(np.linalg.det(P[:, :3]) * P[2, 3] < 0)
    return sum(votes) > len(votes) / 2
