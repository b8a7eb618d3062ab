"""A projector that moves in mid-run. The truth is each projector as it stands at the last pose."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from support.solving import board_points, bumped, outcomes, scene_of, seen

from embcal_core.causes.projector import Bumped, Disputed, LinkInDoubt
from embcal_core.pipeline import solve
from embcal_core.solving import joint
from embcal_core.solving.model.placements import FoundBump
from embcal_sim.disturbances import hot_air, rolling_truss, wavy_filters
from embcal_sim.scene import Bump
from embcal_sim.scenes import long_row, random_scene
from embcal_sim.site import on_site
from embcal_sim.truth import volume_errors


def moved_before(calibration):
    return {name: bump.before_pose for name, each in calibration.verdicts.items() if (bump := each.find(Bumped))}


@pytest.mark.parametrize(
    ("bump", "outcome"),
    [
        (Bump("left", 4, turn_deg=(0.06, 0, 0)), "good"),
        (Bump("left", 4, shift_mm=(100, 0, 0)), "good"),
        (Bump("left", 1, shift_mm=(3, 0, 0)), "good"),
        (Bump("left", 7, turn_deg=(2, 1, 0)), "weak moved"),
        (Bump("left", 7, shift_mm=(3, 0, 0)), "weak moved"),
        (Bump("left", 7, shift_mm=(0, 0, 20)), "weak moved"),
    ],
)
def test_it_is_named_with_the_time_and_published_where_it_now_stands(bump, outcome):
    scene = bumped(scene_of("trio"), bump)
    calibration = solve(scene.rig, seen(scene)).calibration
    assert outcomes(calibration) == {"left": outcome, "middle": "good", "right": "good"}
    assert moved_before(calibration) == {"left": f"pose_{bump.pose:02d}"}
    assert max(volume_errors(scene, calibration, free_scale=True).values()) < 0.15
    assert not calibration.dropped


@pytest.mark.parametrize("pose", [4, 7])
def test_one_too_small_to_tell_from_the_site_is_within_the_predicted_error(pose):
    scene = bumped(on_site(scene_of("trio")), Bump("left", pose, turn_deg=(0.025, 0, 0)))
    calibration = solve(scene.rig, seen(scene)).calibration
    for name, error in volume_errors(scene, calibration, free_scale=True).items():
        assert error < 2.5 * calibration.projectors[name].uncertainty.volume_px < 1.5


def test_a_costly_one_is_looked_into_though_hot_air_hides_much_of_it():
    scene = bumped(on_site(scene_of("trio")), Bump("left", 7, turn_deg=(0.035, 0, 0)))
    calibration = solve(scene.rig, hot_air(scene, seen(scene), np.random.default_rng(5), 0.1)).calibration
    assert moved_before(calibration) == {"left": "pose_07"}
    assert volume_errors(scene, calibration, free_scale=True)["left"] < 0.35


def test_several_are_all_found_on_a_site():
    bumps = Bump("p02", 3, turn_deg=(0, 0.15, 0)), Bump("p04", 5, turn_deg=(3, 0, 0))
    scene = bumped(on_site(scene_of("array6")), *bumps)
    calibration = solve(scene.rig, seen(scene)).calibration
    assert set(outcomes(calibration).values()) == {"good"}
    assert moved_before(calibration) == {"p02": "pose_03", "p04": "pose_05"}
    assert max(volume_errors(scene, calibration, free_scale=True).values()) < 0.3


def test_of_two_projectors_neither_is_good_but_they_still_agree():
    scene = bumped(scene_of("close"), Bump("right", 5, turn_deg=(0.05, 0, 0)))
    calibration = solve(scene.rig, seen(scene)).calibration
    assert set(outcomes(calibration).values()) == {"weak moved"}
    assert max(volume_errors(scene, calibration, free_scale=True).values()) < 0.2


def test_one_that_keeps_moving_fails_and_spares_the_others():
    scene = bumped(scene_of("array5"), *(Bump("p01", pose, turn_deg=(0.5, 0.2, 0)) for pose in (2, 4, 6)))
    calibration = solve(scene.rig, seen(scene)).calibration
    assert calibration.failed == ["p01"]
    assert max(volume_errors(scene, calibration, free_scale=True).values()) < 0.15


def test_one_that_was_hardly_seen_since_fails():
    scene = bumped(scene_of("array5"), Bump("p01", 7, turn_deg=(0.5, 0, 0)))
    hidden = {("p01", "pose_07", "cam0"), ("p01", "pose_07", "cam1")}
    calibration = solve(
        scene.rig, [o for o in seen(scene) if (o.projector, o.pose, o.camera) not in hidden]
    ).calibration
    assert outcomes(calibration)["p01"] == "failed moved"


@pytest.mark.parametrize(("pose", "zoom"), [("pose_07", 1.02), ("pose_06", 1.003), ("pose_04", 1.01)])
def test_one_that_was_zoomed_is_never_good_and_wrong(pose, zoom):
    scene = scene_of("array5")
    projector = scene.projectors["p01"]
    wider = replace(projector.lens, K=projector.lens.K @ np.diag([zoom, zoom, 1]))
    after = replace(scene, projectors=scene.projectors | {"p01": replace(projector, lens=wider)})
    observations = [o for o in seen(scene) if o.pose < pose] + [o for o in seen(after) if o.pose >= pose]
    calibration = solve(scene.rig, observations).calibration
    errors = volume_errors(after, calibration, free_scale=True)
    good = [name for name, outcome in outcomes(calibration).items() if outcome == "good"]
    assert len(good) >= 4
    assert max(errors[name] for name in good) < 0.5


@pytest.mark.parametrize(("pose", "outcome"), [(4, "good"), (7, "weak moved")])
def test_a_shifted_lens_is_named_as_one_and_published_with_its_new_centre(pose, outcome):
    scene = bumped(on_site(scene_of("array5")), Bump("p01", pose, lens_shift_px=(45, -20)))
    calibration = solve(scene.rig, seen(scene)).calibration
    bump, errors = calibration.verdicts["p01"].find(Bumped), volume_errors(scene, calibration, free_scale=True)
    assert (outcomes(calibration)["p01"], moved_before(calibration)) == (outcome, {"p01": f"pose_{pose:02d}"})
    assert (bump.moved, bump.zoom, bump.lens_shift_px) == (False, 0, pytest.approx(np.hypot(45, 20), abs=0.5))
    assert errors["p01"] < min(2 * calibration.projectors["p01"].uncertainty.volume_px, 0.3)


def test_a_zoom_is_named_as_one():
    scene = bumped(scene_of("array5"), Bump("p01", 4, zoom=1.005))
    calibration = solve(scene.rig, seen(scene)).calibration
    bump = calibration.verdicts["p01"].find(Bumped)
    assert (bump.moved, bump.lens_shift_px, bump.zoom) == (False, 0, pytest.approx(0.005, abs=2e-4))
    assert max(volume_errors(scene, calibration, free_scale=True).values()) < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_an_unruly_site_is_no_bump_and_shows_in_the_predicted_error(seed):
    scene, rng = on_site(scene_of("array5", seed, poses=20)), np.random.default_rng(seed)
    observations = seen(scene)
    for disturb, px in ((wavy_filters, 0.08), (hot_air, 0.08), (rolling_truss, 0.25)):
        observations = disturb(scene, observations, rng, px)
    calibration = solve(scene.rig, observations).calibration
    assert set(outcomes(calibration).values()) == {"good"}
    assert not moved_before(calibration)
    for name, error in volume_errors(scene, calibration, free_scale=True).items():
        assert error < 2.5 * calibration.projectors[name].uncertainty.volume_px


def test_points_show_a_bump_too():
    scene = bumped(scene_of("trio"), Bump("left", 4, turn_deg=(0.3, 0, 0)))
    calibration = solve(scene.rig, board_points(scene)).calibration
    assert moved_before(calibration) == {"left": "pose_04"}
    assert max(volume_errors(scene, calibration).values()) < 0.2


@pytest.mark.parametrize(
    ("count", "poses", "bump"),
    [
        (5, range(17), Bump("p03", 7, (0, -0.1, -0.5), (9, -6, -3))),
        (4, [*range(8), 11, 13], Bump("p02", 9, shift_mm=(0, 8, 1))),  # or its neighbour, some poses earlier
    ],
)
def test_a_row_that_hinges_on_an_unknown_culprit_is_not_good_on_both_sides(count, poses, bump):
    scene = long_row(0, count)
    scene = bumped(replace(scene, poses=[scene.poses[n] for n in poses]), bump)
    calibration = solve(scene.rig, seen(scene)).calibration
    assert {"p02", "p03"} <= set(calibration.verdicts[scene.rig.projector_names[-1]].find(LinkInDoubt).suspects)
    errors = volume_errors(scene, calibration, free_scale=True)
    assert all(errors[name] < 0.5 for name, verdict in calibration.verdicts.items() if verdict.grade == "good")


def with_sinking(scene, names, pose, mm):
    down = {name: np.array([0, -mm, 0]) @ scene.projectors[name].world_from_projector.rotation for name in names}
    sunk = [Bump(name, pose, shift_mm=tuple(down[name])) for name in names]
    scene = reduce(lambda room, bump: room.with_move(bump.projector, shift_mm=bump.shift_mm), sunk, scene)
    return replace(scene, site=replace(scene.site, bumps=tuple(sunk)))


def test_neither_half_of_a_row_is_good_while_their_link_is_in_doubt():
    scene = with_sinking(long_row(0, 4), ["p00", "p03"], 9, 6)
    calibration = solve(scene.rig, seen(scene)).calibration
    assert all(verdict.find(LinkInDoubt) and verdict.grade == "weak" for verdict in calibration.verdicts.values())


def test_a_jump_at_the_end_of_a_row_may_be_its_middle_that_sank():
    scene = with_sinking(long_row(0, 6), ["p02", "p03", "p04"], 19, 6)
    calibration = solve(scene.rig, seen(scene)).calibration
    assert not any(verdict.grade == "good" for verdict in calibration.verdicts.values())
    assert calibration.verdicts["p01"].find(LinkInDoubt).suspects == ("p02", "p03", "p04", "p05")


@pytest.mark.parametrize("seed", range(4))
def test_half_of_a_rig_that_sinks_before_the_last_pose_is_not_good_and_wrong(seed):
    scene = random_scene(seed, 8, count=6)
    scene = with_sinking(scene, list(scene.projectors)[:3], 7, 15)
    calibration = solve(scene.rig, seen(scene)).calibration
    errors = volume_errors(scene, calibration, free_scale=True)
    assert all(errors[name] < 0.5 for name, verdict in calibration.verdicts.items() if verdict.grade == "good")
    assert any(verdict.find(Disputed) or verdict.find(Bumped) for verdict in calibration.verdicts.values())


def test_a_refuted_suspicion_costs_one_more_fit_and_changes_nothing(monkeypatch):
    scene, fit, fitted = on_site(scene_of("array5")), joint.fit_unless_board_changed, []
    plain = solve(scene.rig, seen(scene)).calibration
    monkeypatch.setattr(joint, "find_bumps", lambda *_: [FoundBump(2, 4, 0.5)])
    monkeypatch.setattr(joint, "fit_unless_board_changed", lambda *given: fitted.append(len(given[3])) or fit(*given))
    doubted = solve(scene.rig, seen(scene)).calibration
    assert fitted == [0, 1] and outcomes(doubted) == outcomes(plain)
    for name, each in plain.projectors.items():
        np.testing.assert_allclose(doubted.projectors[name].lens.K, each.lens.K, atol=0.01)
        assert doubted.projectors[name].uncertainty.volume_px == pytest.approx(each.uncertainty.volume_px, rel=0.02)


def test_neither_half_of_a_row_is_good_if_one_sank_before_the_last_pose_that_links_them():
    scene = with_sinking(long_row(0, 4), ["p02", "p03"], 12, 25)
    calibration = solve(scene.rig, seen(scene)).calibration
    assert all(verdict.find(Disputed) and verdict.grade == "weak" for verdict in calibration.verdicts.values())


@pytest.mark.parametrize("seed", [3, 4, 7])
def test_a_small_shift_before_the_last_pose_that_hot_air_hides_is_in_the_predicted_error(seed):
    scene = scene_of("hall", seed)
    name = scene.rig.projector_names[1]
    scene = bumped(scene.with_move(name, lens_shift_px=(0, 2)), Bump(name, 7, lens_shift_px=(0, 2)))
    calibration = solve(scene.rig, hot_air(scene, seen(scene), np.random.default_rng(seed), 0.25)).calibration
    error = volume_errors(scene, calibration, free_scale=True)[name]
    assert error < 2 * calibration.projectors[name].uncertainty.volume_px
