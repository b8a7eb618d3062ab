import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from support.solving import bumped, measured_board, outcomes, scene_of, seen, warped

from embcal_core.causes.projector import Bumped
from embcal_core.formats.calibration_yaml import dump_calibration
from embcal_core.pipeline import solve
from embcal_core.solving.kinds import board_spots
from embcal_core.solving.model.site_terms import _vibration_slots
from embcal_sim.scene import Bump, Site, pose_name
from embcal_sim.site import on_site
from embcal_sim.truth import volume_errors

SCENE = on_site(scene_of("array4", poses=18))
BOARD = measured_board(SCENE)
OBSERVATIONS = seen(SCENE)


def of_poses(observations, poses):
    names = set(map(pose_name, poses))
    return [each for each in observations if each.pose in names]


@cache
def first_poses():
    return solve(SCENE.rig, of_poses(OBSERVATIONS, range(15)), BOARD)


@pytest.fixture
def cold_starts(monkeypatch):
    """Gains an entry for each fit that starts from nothing."""
    first_poses()
    calls, find_start = [], board_spots.find_start
    monkeypatch.setattr(board_spots, "find_start", lambda *arguments: calls.append(1) or find_start(*arguments))
    return calls


def assert_as_a_whole_solve(solution, observations, scene=SCENE):
    updated, whole = solution.calibration, solve(scene.rig, observations, BOARD).calibration
    assert outcomes(updated) == outcomes(whole)
    assert updated.notes == whole.notes and updated.world_from_board.keys() == whole.world_from_board.keys()
    assert [(r.pose, r.camera, r.projector) for r in updated.dropped] == [
        (r.pose, r.camera, r.projector) for r in whole.dropped
    ]
    errors, wanted = volume_errors(scene, updated), volume_errors(scene, whole)
    for name, projector in whole.projectors.items():
        predicted = projector.uncertainty.volume_px
        assert updated.projectors[name].uncertainty.volume_px == pytest.approx(predicted, rel=0.2)
        assert errors[name] < wanted[name] + 0.3 * predicted


def test_pose_after_pose_gives_what_a_whole_solve_does_and_leaves_the_start_as_it_was(cold_starts):
    start = pickle.loads(pickle.dumps(first_poses()))
    solution, results = start, []
    for count in (16, 17, 18):
        solution = solve(SCENE.rig, of_poses(OBSERVATIONS, range(count)), BOARD, start=solution)
        results.append(dump_calibration(solution.calibration))
    again = solve(SCENE.rig, of_poses(OBSERVATIONS, range(16)), measured_board(SCENE), start=start)
    assert not cold_starts and dump_calibration(again.calibration) == results[0]
    assert_as_a_whole_solve(solution, OBSERVATIONS)


def test_poses_may_be_added_dropped_and_retaken_at_once(cold_starts):
    retaken = [replace(each, pose=pose_name(14)) for each in of_poses(OBSERVATIONS, [15])]
    observations = of_poses(OBSERVATIONS, [0, 1, 2, *range(4, 14), 16, 17]) + retaken
    solution = solve(SCENE.rig, observations, BOARD, start=first_poses())
    assert not cold_starts
    assert_as_a_whole_solve(solution, observations)


def test_an_outlier_in_a_new_pose_is_dropped_and_stays_so(cold_starts):
    (bad, *_) = of_poses(OBSERVATIONS, [15])
    observations = [
        replace(each, projector_px=tuple(np.add(each.projector_px, 40))) if each is bad else each
        for each in OBSERVATIONS
    ]
    solution = solve(SCENE.rig, of_poses(observations, range(16)), BOARD, start=first_poses())
    solution = solve(SCENE.rig, observations, BOARD, start=solution)
    assert not cold_starts and [each.pose for each in solution.calibration.dropped] == [bad.pose]
    assert_as_a_whole_solve(solution, observations)


@pytest.mark.parametrize("degrees", [0.04, 1.0])
def test_a_bump_at_the_new_pose_is_found_at_once_and_then_carried_on(cold_starts, degrees):
    scene = bumped(SCENE, Bump("p01", 14, (degrees, 0, 0), (0, 0, 0)))
    observations, solution = seen(scene), None
    for count in (14, 15, 17):
        solution = solve(scene.rig, of_poses(observations, range(count)), BOARD, start=solution)
        assert (outcomes(solution.calibration)["p01"] == "good") == (count != 15)
    cold_starts.clear()
    solution = solve(scene.rig, observations, BOARD, start=solution)
    assert not cold_starts and solution.calibration.verdicts["p01"].find(Bumped).before_pose == "pose_14"
    assert_as_a_whole_solve(solution, observations, scene)


def test_a_refuted_bump_is_not_fitted_again_unless_it_has_grown(cold_starts):
    scene = bumped(on_site(scene_of("array4", poses=18), Site(drift_px=4)), Bump("p01", 7, (0.015, 0, 0), (0, 0, 0)))
    observations = of_poses(seen(scene), range(16))
    start = solve(scene.rig, of_poses(observations, range(15)), BOARD)
    (warm,) = start.warm_starts
    (refuted,) = warm.refuted  # so small a jump may be uneven drift
    cold_starts.clear()
    solution = solve(scene.rig, observations, BOARD, start=start)
    assert not cold_starts
    assert_as_a_whole_solve(solution, observations, scene)

    cold_starts.clear()
    once_smaller = replace(warm, refuted=(replace(refuted, px=refuted.px / 2),))
    solve(scene.rig, observations, BOARD, start=replace(start, warm_starts=(once_smaller,)))
    assert cold_starts


def test_a_failed_projector_stays_failed_and_does_not_slow_the_rest(cold_starts):
    observations = warped(OBSERVATIONS, "p02", lambda u, v: (u, 0.9 * v))
    start = solve(SCENE.rig, of_poses(observations, range(17)), BOARD)
    cold_starts.clear()
    solution = solve(SCENE.rig, observations, BOARD, start=start)
    assert not cold_starts and outcomes(solution.calibration)["p02"] == "failed keystone"
    assert solution.calibration.failed == ["p02"]


@pytest.mark.parametrize(
    ("poses", "board", "method"),
    [
        (range(1, 16), BOARD, "joint"),
        (range(5), BOARD, "joint"),
        (range(16), None, "joint"),
        (range(16), BOARD, "zhang"),
        ([], BOARD, "joint"),
    ],
    ids=["another world", "most poses gone", "another board", "another method", "no pose"],
)
def test_a_start_that_cannot_serve_changes_nothing(poses, board, method):
    given = SCENE.rig, of_poses(OBSERVATIONS, poses), board, method
    assert dump_calibration(solve(*given, start=first_poses()).calibration) == dump_calibration(
        solve(*given).calibration
    )


def test_a_projector_that_is_seen_for_the_first_time_is_solved():
    observations = [each for each in OBSERVATIONS if each.projector != "p03" or each.pose >= pose_name(14)]
    start = solve(SCENE.rig, of_poses(observations, range(14)), BOARD)
    assert start.calibration.failed == ["p03"]
    assert volume_errors(SCENE, solve(SCENE.rig, observations, BOARD, start=start).calibration)["p03"] < 0.3


def test_one_more_view_merges_two_vibration_slots_at_most():
    slots = _vibration_slots(np.tri(200, dtype=bool))
    starts = [set(np.flatnonzero(np.diff(each[: count + 1]))) for count, each in enumerate(slots)]
    assert [len(each) for each in starts] == slots.max(axis=1).tolist() == np.minimum(np.arange(200), 15).tolist()
    assert max(len(before - after) for before, after in pairwise(starts)) == 1
