from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from support.solving import board_points, measured_board, scene_of, seen

from embcal_core.lenses import LENS_MODELS
from embcal_core.solving.adjustment import layout
from embcal_core.solving.adjustment.bundle import with_residual_distortion
from embcal_core.solving.adjustment.covariance import covariance_of
from embcal_core.solving.adjustment.least_squares import BundleProblem
from embcal_core.solving.adjustment.noise import coarse_noise, learn_noise
from embcal_core.solving.adjustment.rough_covariance import may_be_rough, rough_covariance
from embcal_core.solving.adjustment.variance_components import first_levels
from embcal_core.solving.diagnosis import bump_scores
from embcal_core.solving.initialisation.bearings import first_state, guess_cameras
from embcal_core.solving.joint_fit import fit_model
from embcal_core.solving.kinds import make_rows
from embcal_core.solving.model import optics as op
from embcal_core.solving.model import reprojection
from embcal_core.solving.model.jumps import LOOSE_JUMP
from embcal_core.solving.model.lens_mix import mixed_lens
from embcal_core.solving.model.placements import FoundBump
from embcal_core.solving.model.reprojection import Prediction, errors, jacobian
from embcal_core.solving.model.rows import order_poses, resolutions
from embcal_core.solving.model.site import OFFSET_PARAMETERS
from embcal_core.solving.model.site_terms import lay_out_site
from embcal_sim.site import on_site


def rough_problem(name, points=False, site=False, poses=3):
    """A state with every parameter away from zero."""
    scene, rng = scene_of(name, poses=poses), np.random.default_rng(0)
    rows = make_rows(scene.rig, seen(scene), order_poses(seen(scene)))
    state = with_residual_distortion(None, first_state(scene.rig, guess_cameras(scene.rig, None, rows)[0], rows, poses))
    state = replace(state, **{key: rng.normal(getattr(state, key), 3e-3) for key in ("projectors", "poses", "cameras")})
    if points:
        rows = make_rows(scene.rig, board_points(scene), order_poses(seen(scene)))
        state = replace(state, cameras=state.cameras[:0], faces=state.faces[:0])
    if site:
        bumps = [FoundBump(0, 1, 0), FoundBump(0, 2, 0), FoundBump(2, 2, 0)]
        state = replace(state, site=lay_out_site(state, rows, resolutions(scene.rig), bumps, cameras_known=True))
        state = state.with_unknowns(*(rng.normal(values, 0.01) for values in state.unknowns))
    return scene, rows, state


def nudged(state, block, column, step):
    unknowns = [values.copy() for values in state.unknowns]
    unknowns[block][:, column] += step
    return state.with_unknowns(*unknowns)


def derivatives(state, rows):
    """By family: (rows, 2 × sides, all unknowns of the row's own projector, pose or camera)."""
    parts = [
        np.zeros((len(rows), 2 * rows.pixels.shape[1], each.shape[1] * bool(len(each)))) for each in state.unknowns
    ]
    for side, (found, touched) in enumerate(zip(jacobian(state, rows), rows.kind.touched_columns(state), strict=True)):
        for part, values, columns in zip(parts, found, touched, strict=True):
            part[:, 2 * side : 2 * side + 2, columns] = values
    return parts


@pytest.mark.parametrize("site", [False, True])
@pytest.mark.parametrize(("name", "points"), [("corner", False), ("trio", True)])
def test_every_derivative_matches_finite_differences(name, points, site):
    _, rows, state = rough_problem(name, points, site)
    for block, part in enumerate(derivatives(state, rows)):
        for column in range(part.shape[2]):
            ahead, behind = (errors(nudged(state, block, column, step), rows) for step in (1e-6, -1e-6))
            np.testing.assert_allclose(part[:, :, column], (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-4)


def dense_system(problem, whitened):
    """The Jacobian of all whitened by all unknowns, family after family, and those whitened."""
    state, shapes = whitened.prediction.state, problem.layout.shapes
    of_rows = [
        np.einsum("nm,nik->nimk", np.eye(count)[number], part / problem.sigmas[..., None]).reshape(
            whitened.rows.size, -1
        )
        for part, number, (count, _) in zip(
            derivatives(state, problem.rows), problem.layout.numbers, shapes, strict=True
        )
    ]
    cameras, split = np.eye(np.prod(shapes[2])).reshape(*shapes[2], np.prod(shapes[2])), state.cameras.shape[1]
    priors = block_diag(
        np.diag(1 / problem.prior_sigma.ravel()),
        np.kron(np.eye(shapes[1][0]), np.eye(shapes[1][1])[6:] / problem.per_pose_sigma[:, None]),
        np.vstack(
            [
                prior.A @ cameras[:, columns].reshape(prior.A.shape[1], cameras.shape[2])
                for prior, columns in (
                    (problem.camera_prior, slice(split)),
                    (problem.per_run_prior, slice(split, None)),
                )
            ]
        ),
    )
    every = whitened.rows, whitened.projectors, whitened.per_pose, whitened.cameras, whitened.per_run
    return np.vstack([np.hstack(of_rows), priors]), np.concatenate([each.ravel() for each in every])


@pytest.mark.parametrize("batch_rows", [16_000, 30])
@pytest.mark.parametrize(
    ("points", "site", "poses", "eliminated"),
    [
        (False, True, 4, layout.PROJECTORS),
        (False, True, 18, layout.POSES),
        (True, True, 4, layout.PROJECTORS),
        (True, False, 29, layout.POSES),
    ],
)
def test_block_elimination_agrees_with_dense_algebra(monkeypatch, points, site, poses, eliminated, batch_rows):
    for module in (layout, reprojection, bump_scores):
        monkeypatch.setattr(module, "BATCH_ROWS", batch_rows)
    scene, rows, state = rough_problem("trio", points, site, poses)
    rows = rows[
        (np.arange(len(rows)) % 7 % (3 if poses > 20 else 7) < (1 if poses > 20 else 6)) & (rows.view % 11 != 5)
    ]  # so that the groups differ in size
    prediction = Prediction(state, rows)
    noise = replace(coarse_noise(prediction), site=first_levels(state))
    problem = BundleProblem(scene.rig, None if points else measured_board(scene), rows, noise, state)
    assert problem.layout.eliminated == eliminated and (len(problem.layout.batches) > 1) == (batch_rows == 30)
    whitened = problem.whitened_residuals(prediction)
    none = {key: 0 * getattr(whitened, key) for key in ("rows", "projectors", "cameras", "per_run", "per_pose")}
    factors = problem.linearise(whitened, weigh_by=replace(whitened, **none))

    J, residuals = dense_system(problem, whitened)
    own_size = np.prod(problem.layout.shapes[0])
    free = np.delete(np.arange(J.shape[1]), own_size + np.arange(6))
    Q, R = np.linalg.qr(J[:, free])
    root, covariance = np.linalg.inv(R), covariance_of(factors)
    step, sigmas = np.concatenate([each.ravel() for each in factors.step]), np.linalg.norm(root, axis=1)
    assert np.abs((step[free] + root @ (residuals @ Q)) / sigmas).max() < 1e-2
    # A further step with the same factors, for other errors.
    others, no_priors = np.random.default_rng(0).normal(size=whitened.rows.shape), [0 * each for each in factors.step]
    step = np.concatenate([each.ravel() for each in factors.step_from(others * problem.sigmas, no_priors)])
    assert np.abs((step[free] + root @ (others.ravel() @ Q[: others.size])) / sigmas).max() < 1e-2
    variances = (
        covariance.projector_variances,
        np.einsum("pii->pi", covariance.poses),
        np.sum(covariance.camera_root**2, 2),
    )
    np.testing.assert_allclose(np.concatenate([each.ravel() for each in variances])[free], sigmas**2, rtol=1e-3)
    redundancy = 1 - np.sum(Q[: whitened.rows.size] ** 2, axis=1)
    np.testing.assert_allclose(covariance.redundancy.ravel(), redundancy, atol=2e-4)

    # The score of a jump is the fall in the cost, were its nine unknowns added.
    residuals -= Q @ (residuals @ Q)
    by_move = derivatives(state, rows)[0][:, :, OFFSET_PARAMETERS] / problem.sigmas[..., None]
    for m, score in enumerate(bump_scores.score_moves(factors, poses)):
        gains = {}
        for pose in np.unique(rows.pose[rows.of(m)])[1:]:
            B = np.zeros((len(J), 9))
            B[: whitened.rows.size] = np.vstack(by_move * ((rows.projector == m) & (rows.pose >= pose))[:, None, None])
            information = B.T @ B * (1 + 1e-7 * np.eye(9)) + np.diag(LOOSE_JUMP**-2) - (B.T @ Q) @ (Q.T @ B)
            gains[pose] = residuals @ B @ np.linalg.solve(information, residuals @ B)
        assert score.gain == pytest.approx(max(gains.values()), rel=1e-2) == gains[score.pose]


@pytest.mark.parametrize(("projectors", "poses"), [(25, 6), (12, 44)])
def test_the_rough_covariance_teaches_the_same_noise_and_never_ends_a_fit(projectors, poses):
    scene = on_site(scene_of("array25", poses=poses))
    rows = make_rows(scene.rig, seen(scene), order_poses(seen(scene)))
    fit = fit_model(scene.rig, None, rows[rows.projector < projectors], [], poses).fit
    problem, factors, exact = fit.problem, fit.covariance.factors, fit.next_noise
    assert may_be_rough(fit.state, fit.rows)
    np.testing.assert_array_equal(fit.covariance.projectors, covariance_of(factors).projectors)

    rough = learn_noise(None, problem, problem.whitened_residuals(fit.prediction), rough_covariance(problem, factors))
    np.testing.assert_allclose(rough.of(fit.rows), exact.of(fit.rows), rtol=0.08)
    np.testing.assert_allclose(rough.projector_distortion, exact.projector_distortion, rtol=0.08)
    for effect, level in exact.site.items():
        np.testing.assert_allclose(rough.site[effect], level, rtol=0.1, err_msg=effect)


def test_projection_is_opencvs_and_unprojection_undoes_it():
    rng = np.random.default_rng(0)
    optics = np.zeros(op.CORE)
    optics[:9] = np.log(900), 0.01, 640, 820, -0.1, 0.02, 1e-3, -2e-3, 0.003
    rays, each = np.insert(rng.uniform(-0.7, 0.7, (50, 2)), 2, 1, axis=1), np.tile(optics, (50, 1))
    pixels = op.project(each, 2.5 * rays)
    np.testing.assert_allclose(pixels, op.as_lens(optics, (1280, 800)).project(rays), atol=1e-9)
    np.testing.assert_allclose(op.unproject(each, pixels), rays, atol=1e-5)


@pytest.mark.parametrize("names", [*([name] for name in LENS_MODELS), list(LENS_MODELS)])
def test_each_row_projects_and_has_derivatives_by_its_own_lens_model(names):
    rng, optics = np.random.default_rng(0), np.zeros(op.CORE)
    optics[:9] = np.log(500), 0.01, 960, 600, -0.03, 0.002, 0, 0, 1e-4
    chosen, ideal = rng.choice(names, 50), np.vstack([[0, 0], rng.uniform(-1.3, 1.3, (49, 2))])
    lens, each = mixed_lens(np.array([list(LENS_MODELS).index(name) for name in chosen])), np.tile(optics, (50, 1))
    rays = lens.rays(ideal)
    pixels = op.project(each, 2 * rays, lens)
    for name, ray, pixel in zip(chosen, rays, pixels, strict=True):
        np.testing.assert_allclose(op.as_lens(optics, (1920, 1200), LENS_MODELS[name]).project(ray), pixel, atol=1e-9)
    np.testing.assert_allclose(op.unproject(each, pixels, lens), rays, atol=1e-5)
    steps = [op.project(each, rays + step, lens) - op.project(each, rays - step, lens) for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(op.Projection(each, rays, lens).by_point(), np.dstack(steps) / 2e-6, atol=1e-4)


def test_rotations_are_scipys_even_at_zero_and_half_a_turn():
    turns = np.vstack([np.random.default_rng(0).normal(0, 2, (20, 3)), [[0, 0, 0], [1e-9, 0, 0], [0, np.pi, 0]]])
    np.testing.assert_allclose(op.rotations(turns), Rotation.from_rotvec(turns).as_matrix(), atol=1e-12)
    np.testing.assert_allclose(op.rotation_jacobians(np.zeros(3)), np.eye(3), atol=1e-12)
