from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.solving import board_points, measured_board, scene_of, seen

from embcal_core.geometry import rays_at
from embcal_core.solving.adjustment.bundle import with_ripple
from embcal_core.solving.adjustment.least_squares import Problem
from embcal_core.solving.adjustment.noise import rough_noise
from embcal_core.solving.initialisation.bearings import first_state, guess_cameras
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.placements import Bump, count_to_come
from embcal_core.solving.model.reprojection import errors, jacobian
from embcal_core.solving.model.rows import make_rows, order_poses, resolutions
from embcal_core.solving.model.site_terms import lay_out_site


def rough_problem(name, points=False, site=False):
    """A state with every parameter away from zero."""
    scene, rng = scene_of(name, poses=3), np.random.default_rng(0)
    rows = make_rows(scene.rig, seen(scene), order_poses(seen(scene)))
    state = with_ripple(None, first_state(scene.rig, guess_cameras(scene.rig, None, rows)[0], rows, 3))
    state = replace(state, **{key: rng.normal(getattr(state, key), 3e-3) for key in ("projectors", "poses", "cameras")})
    if points:
        rows = make_rows(scene.rig, board_points(scene), order_poses(seen(scene)))
        state = replace(state, cameras=state.cameras[:0], faces=state.faces[:0])
    if site:
        to_come = count_to_come([Bump(0, 1, 0), Bump(0, 2, 0), Bump(2, 2, 0)], 3, 3)
        state = replace(state, site=lay_out_site(state, rows, resolutions(scene.rig), to_come, cameras_known=True))
        state = state.with_unknowns(*(rng.normal(values, 0.01) for values in state.unknowns))
    return scene, rows, state


def nudged(state, block, column, step):
    unknowns = [values.copy() for values in state.unknowns]
    unknowns[block][:, column] += step
    return state.with_unknowns(*unknowns)


@pytest.mark.parametrize("site", [False, True])
@pytest.mark.parametrize(("name", "points"), [("corner", False), ("trio", True)])
def test_every_derivative_matches_finite_differences(name, points, site):
    _, rows, state = rough_problem(name, points, site)
    analytic = jacobian(state, rows)
    for block, part in enumerate((analytic.projector, analytic.pose, analytic.camera)):
        for column in range(part.shape[2]):
            ahead, behind = (errors(nudged(state, block, column, step), rows) for step in (1e-6, -1e-6))
            np.testing.assert_allclose(part[:, :, column], (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-4)


def test_block_elimination_gives_the_dense_step_and_covariance():
    scene, rows, state = rough_problem("trio")
    rows = rows[np.arange(len(rows)) % 7 != 3]  # so that the groups differ in size
    problem = Problem(scene.rig, measured_board(scene), rows, rough_noise(state, rows), state)
    misfits = problem.misfits(state)
    unweighted = replace(misfits, rows=0 * misfits.rows, projectors=0 * misfits.projectors, cameras=0 * misfits.cameras)
    weighted, normal = problem.linearise(state, misfits, unweighted)

    own = np.einsum("nm,nik->nimk", np.eye(3)[rows.projector], weighted.projector).reshape(4 * len(rows), -1)
    shared = np.vstack(problem.layout.times_shared(weighted, np.arange(len(rows)), np.eye(problem.layout.shared_size)))
    priors = np.zeros((own.shape[1] + len(misfits.cameras), own.shape[1] + shared.shape[1]))
    priors[: own.shape[1], : own.shape[1]] = np.diag(1 / problem.prior_sigma.ravel())
    priors[own.shape[1] :, own.shape[1] : own.shape[1] + state.cameras.size] = problem.camera_prior.A
    free = np.delete(np.arange(priors.shape[1]), own.shape[1] + state.cameras.size + np.arange(6))
    inverse = np.linalg.pinv(np.vstack([np.hstack([own, shared]), priors])[:, free], 1e-14)

    factors = normal.factors()
    sigmas = np.linalg.norm(inverse, axis=1)
    wanted = -inverse @ np.concatenate([misfits.rows.ravel(), misfits.projectors.ravel(), misfits.cameras])
    assert np.abs((np.append(*factors.step())[free] - wanted) / sigmas).max() < 1e-3
    np.testing.assert_allclose(factors.covariance().projector_variances.ravel(), sigmas[: own.shape[1]] ** 2, rtol=1e-3)


def test_projection_is_opencvs_and_unprojection_undoes_it():
    rng = np.random.default_rng(0)
    optics = np.zeros(op.CORE)
    optics[:9] = np.log(900), 0.01, 640, 820, -0.1, 0.02, 1e-3, -2e-3, 0.003
    rays, each = np.insert(rng.uniform(-0.7, 0.7, (50, 2)), 2, 1, axis=1), np.tile(optics, (50, 1))
    pixels = op.project(each, 2.5 * rays)
    np.testing.assert_allclose(pixels, op.as_lens(optics, (1280, 800)).project(rays), atol=1e-9)
    np.testing.assert_allclose(op.unproject(each, pixels), rays, atol=1e-5)


def test_a_fisheye_is_opencvs_and_its_derivatives_hold_beyond_a_right_angle():
    optics = np.zeros(op.CORE)
    optics[:9] = np.log(500), 0.01, 960, 600, -0.03, 0.002, 0, 0, 1e-4
    rays, each = rays_at(np.random.default_rng(0).uniform(-1.3, 1.3, (50, 2))), np.tile(optics, (50, 1))
    lens, pixels, ahead = op.as_lens(optics, (1920, 1200), True), op.project(each, 2 * rays, True), rays[:, 2] > 0
    by_opencv = cv2.fisheye.projectPoints(rays[None, ahead], np.zeros(3), np.zeros(3), lens.K, lens.D)[0][0]
    np.testing.assert_allclose(pixels[ahead], by_opencv, atol=1e-9)
    np.testing.assert_allclose(lens.project(rays), pixels, atol=1e-9)
    np.testing.assert_allclose(lens.unproject(pixels), rays, atol=1e-9)
    np.testing.assert_allclose(op.unproject(each, pixels, True), rays, atol=1e-5)
    steps = [op.project(each, rays + step, True) - op.project(each, rays - step, True) for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(op.project_derivatives(each, rays, pixels, True)[0], np.dstack(steps) / 2e-6, atol=1e-4)
    assert not ahead.all()


def test_rotations_are_scipys_even_at_zero_and_half_a_turn():
    turns = np.vstack([np.random.default_rng(0).normal(0, 2, (20, 3)), [[0, 0, 0], [1e-9, 0, 0], [0, np.pi, 0]]])
    np.testing.assert_allclose(op.rotations(turns), Rotation.from_rotvec(turns).as_matrix(), atol=1e-12)
    np.testing.assert_allclose(op.turn_rates(np.zeros(3)), np.eye(3), atol=1e-12)
