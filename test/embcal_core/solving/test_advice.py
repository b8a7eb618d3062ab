"""The next pose, taken in the true room as it was advised."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.solving import board_points, scene_of, seen, turn

from embcal_core.causes.poses import NextPose
from embcal_core.geometry import Transform, unit
from embcal_core.pipeline import solve
from embcal_core.solving import joint
from embcal_core.solving.adjustment.bundle import fit_at
from embcal_core.solving.advice.advisor import Advisor
from embcal_core.solving.advice.gains import Gains
from embcal_sim.scenes import build_scene
from embcal_sim.sight import sight
from embcal_sim.truth import image_errors

AXES = {"left": (0, 1, 0), "right": (0, -1, 0), "top": (1, 0, 0), "bottom": (-1, 0, 0)}  # that bring each edge nearer


@cache
def calibrated(scene, measure=seen):
    return solve(scene.rig, measure(scene, 0.1)).calibration


def advised_pose(scene, name, advice):
    projector = scene.projectors[name]
    centre = projector.position + advice.distance_m * unit(projector.rays([advice.u, advice.v]))
    lights = [each for each in scene.projectors.values() if each.lens.contains(each.project(centre))]
    z = unit(sum(unit(each.position - centre) for each in lights))
    x = unit(np.cross([0, 1, 0], z))
    return Transform(np.column_stack([x, np.cross(z, x), z]), centre) @ turn(
        *advice.tilt_deg * np.array(AXES[advice.nearer_edge])
    )


def advice_of(scene, measure=seen):
    found = {name: verdict.find(NextPose) for name, verdict in calibrated(scene, measure).verdicts.items()}
    return {name: advice for name, advice in found.items() if advice}


def after(scene, name, advice):
    return replace(scene, poses=[*scene.poses, advised_pose(scene, name, advice)])


def test_the_best_pose_of_a_row_is_at_its_weak_link_and_the_error_falls_as_foretold(monkeypatch):
    fits = []
    monkeypatch.setattr(joint, "Advisor", lambda *given: fits.append(given[1:]) or Advisor(*given))
    stops = [Transform(translation=np.array([x, 0, 0])) for x in (0, *[-1.2, 1.2] * 4)]  # one in the middle overlap
    scene = build_scene(scene_of("row", poses=1).projectors, poses=len(stops), stops=stops)
    ranked = sorted(advice_of(scene).items(), key=lambda item: -item[1].gain)
    (name, best), (_, least) = ranked[0], ranked[-1]
    assert {name, *best.overlaps} == {"p01", "p02"}
    assert not least.optional and best.gain > 1.5 * least.gain

    # The error is that in the old volumes and at the old noise, though the new pose also changes both.
    probes = fits[0][1].probes(100)
    for name, advice in (ranked[0], ranked[-1]):
        calibrated(after(scene, name, advice))
        old, new = fits[0][0], fits[-1][0]
        new = fit_at(scene.rig, None, new.rows, old.problem.noise, new.state, new.given)
        squares = [Gains(fit, probes).squares[0] for fit in (old, new)]
        assert 1 - np.sqrt(squares[1] / squares[0]) == pytest.approx(advice.gain, abs=0.05)


@pytest.mark.parametrize("measure", [seen, board_points])
def test_a_tip_lowers_the_true_error_over_the_images(measure):
    scene = scene_of("trio", poses=4)
    later = after(scene, "right", advice_of(scene, measure)["right"])
    errors = [image_errors(scene, calibrated(each, measure), free_scale=True)["right"] for each in (scene, later)]
    assert errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize(("name", "poses"), [("hall", 3), ("row", 8), ("dome", 15), ("corner", 3)])
def test_an_advised_pose_is_in_reach_and_lights_the_cameras(name, poses):
    scene = scene_of(name, poses=poses)
    heights, advised = [pose.translation[1] for pose in scene.poses], advice_of(scene)
    assert advised
    for projector, advice in advised.items():
        pose = advised_pose(scene, projector, advice)
        lit = dict(zip(scene.projectors, sight(scene, pose).lit.sum(axis=0), strict=True))
        assert min(lit[each] for each in (projector, *advice.overlaps)) >= 2  # as many as the solve needs
        assert min(heights) - 0.7 < pose.translation[1] < max(heights) + 0.7
        nearest = min(np.linalg.norm(each.translation - scene.projectors[projector].position) for each in scene.poses)
        assert advice.distance_m > 0.75 * nearest


def test_projectors_on_one_spot_share_their_candidates(monkeypatch):
    views, score = [], Gains.of

    def counted(gains, group, poses):
        views.append(len(group) * len(poses))
        return score(gains, group, poses)

    monkeypatch.setattr(Gains, "of", counted)
    scene = scene_of("array36", poses=3)
    assert len(advice_of(scene)) > 30
    assert 0 < sum(views) < 400  # a set of its own for each would be ten times that


def test_advice_that_was_stored_before_poses_were_scored_keeps_its_words():
    assert NextPose("top", 9, 0, True, 0.5).advice() == (
        "Hold the board in the top of its image (near pixel 9, 0), 0.5 m nearer or farther, turned 20° to the left or "
        "right."
    )
