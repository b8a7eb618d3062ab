"""Going on from an earlier calibration, judged in the world of the first day."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.solving import board_points, bumped, outcomes, scene_of, seen, solved, turn

from embcal_core import api
from embcal_core.causes.earlier import Changed, EitherGroupMoved, GroupApart, LensAdjusted, LensChanged, Unchanged
from embcal_core.causes.poses import NextPose
from embcal_core.formats.calibration_yaml import dump_calibration, parse_calibration
from embcal_sim.parts import hang_projector
from embcal_sim.scene import Bump, Site
from embcal_sim.scenes import another_day, build_scene, long_row, random_scene
from embcal_sim.site import on_site
from embcal_sim.truth import later_errors, observe
from embcal_sim.walls import Walls


@cache
def first_day(name, site=False):
    scene = long_row(0, 5) if name == "row5" else scene_of(name)
    scene = on_site(scene) if site else scene
    return scene, api.solve(scene.rig, seen(scene))


def check(scene, first, poses=2, day=1, earlier=None, keep=lambda observation: True):
    observations = filter(keep, observe(another_day(scene, day, poses), np.random.default_rng(day)))
    found = api.solve(scene.rig, list(observations), first.board, earlier=earlier or first.calibration).calibration
    return parse_calibration(dump_calibration(found), "calibration.yaml")


def states(calibration):
    return {name: change.state for name, change in calibration.changes.items()}


def assert_as_before(calibration, before, names):
    for name in names:
        old, new = before.projectors[name], calibration.projectors[name]
        np.testing.assert_allclose(new.project([[0.1, 0.2, 0.3]]), old.project([[0.1, 0.2, 0.3]]), atol=1e-6)
        assert calibration.changes[name].state in ("unchanged", "unchecked")


@pytest.mark.parametrize(("site", "limit_px"), [(False, 0.12), (True, 0.25)])
def test_two_of_nine_are_bumped_and_the_rest_stay(site, limit_px):
    scene, first = first_day("array9", site)
    later = scene.with_move("p02", (0.3, -0.2, 0.5), (4, 0, -6)).with_move("p07", (0, 0.02, 0))
    calibration = check(later, first)
    assert [name for name, state in states(calibration).items() if state != "unchanged"] == ["p02", "p07"]
    assert set(outcomes(calibration).values()) == {"good"}
    assert calibration.world == first.calibration.world != first_day("array9", not site)[1].calibration.world
    assert max(later_errors(scene, first.calibration, later, calibration).values()) < limit_px
    assert_as_before(calibration, first.calibration, scene.projectors.keys() - {"p02", "p07"})
    assert calibration.changes["p02"].degrees == pytest.approx(np.linalg.norm([0.3, -0.2, 0.5]), abs=0.03)


def test_one_pose_finds_a_projector_that_was_hung_elsewhere():
    scene, first = first_day("array9")
    later = scene.with_move("p04", (0, -2, 15), (100, 0, -300))
    calibration = check(later, first, poses=1)
    assert states(calibration)["p04"] == "moved"
    assert_as_before(calibration, first.calibration, scene.projectors.keys() - {"p04"})
    assert calibration.projectors["p04"].world_from_projector.translation == pytest.approx(
        later.projectors["p04"].position, abs=0.02
    )


def test_a_zoomed_projector_asks_for_poses_until_it_has_enough():
    scene, first = first_day("array4")
    later = scene.with_move("p01", (0, 0, 0), zoom=1.02)
    few, many = (check(later, first, poses) for poses in (1, 6))
    assert states(few)["p01"] == states(many)["p01"] == "zoomed"
    assert few.verdicts["p01"].grade != "good"
    assert few.verdicts["p01"].find(LensChanged).zoom == pytest.approx(0.02, abs=5e-4)
    assert few.verdicts["p01"].find(NextPose)
    assert outcomes(many)["p01"] == "good"
    assert later_errors(scene, first.calibration, later, many)["p01"] < 0.2


@pytest.mark.parametrize("poses", [1, 2])
def test_a_shifted_lens_is_named_as_one_and_keeps_its_place(poses):
    scene, first = first_day("array9", site=True)
    later = scene.with_move("p04", lens_shift_px=(-12, 35))
    calibration = check(later, first, poses)
    adjusted, (old, new) = (
        calibration.verdicts["p04"].find(LensAdjusted),
        (c.projectors["p04"] for c in (first.calibration, calibration)),
    )
    assert {name: state for name, state in states(calibration).items() if state != "unchanged"} == {"p04": "shifted"}
    assert (adjusted.shift_u_px, adjusted.shift_v_px, adjusted.zoom) == pytest.approx((-12, 35, 0), abs=0.5)
    np.testing.assert_allclose(new.world_from_projector.matrix, old.world_from_projector.matrix, atol=1e-6)
    assert later_errors(scene, first.calibration, later, calibration)["p04"] < min(2 * new.uncertainty.volume_px, 0.4)


def test_whatever_changed_the_verdict_agrees_with_the_table_and_covers_the_error():
    (scene, first), rng = first_day("array9", site=True), np.random.default_rng(0)
    for day in range(1, 5):
        later = scene
        for name in rng.choice(list(scene.projectors), 3, replace=False):
            turned, shifted, zoomed = rng.permutation([1, rng.integers(2), 0]) * 10 ** rng.uniform(-1.5, 0, 3)
            later = later.with_move(
                name, rng.normal(0, turned, 3), (0, 0, 0), 1 + zoomed / 30, rng.normal(0, 150 * shifted, 2)
            )
        calibration = check(later, first, 1 + day % 2, day)
        for name, error in later_errors(scene, first.calibration, later, calibration).items():
            verdict, changed = calibration.verdicts[name], later.projectors[name] is not scene.projectors[name]
            assert bool(verdict.find(Changed)) == (states(calibration)[name] != "unchanged") == changed
            assert not (changed and verdict.find(Unchanged))
            assert error < 3 * calibration.projectors[name].uncertainty.volume_px


def sunk(scene, names, mm=20):
    return scene.with_truss_move(names, api.Transform(translation=np.array([0, -mm / 1e3, 0])))


def test_groups_that_no_pose_links_do_not_vouch_for_themselves():
    scene, first = first_day("array9")
    later, group = sunk(scene, ["p00", "p01", "p02"]), lambda name: int(name[-2:]) // 3
    apart = check(later, first, 6, keep=lambda each: group(each.projector) == int(each.pose[-2:]) % 3)
    assert (set(outcomes(apart).values()), set(states(apart).values())) == ({"weak unchecked"}, {"unchecked"})
    assert apart.verdicts["p04"].find(GroupApart).group == ("p03", "p04", "p05")
    linked = check(later, first)
    assert set(outcomes(linked).values()) == {"good"}
    assert [name for name, state in states(linked).items() if state == "moved"] == ["p00", "p01", "p02"]
    assert max(later_errors(scene, first.calibration, later, linked).values()) < 0.2


def test_when_half_the_rig_has_sunk_nothing_says_which_half():
    scene, first = first_day("array4")
    calibration = check(sunk(scene, ["p00", "p01"]), first, 3)
    assert set(outcomes(calibration).values()) == {"weak unchecked"}
    doubt = calibration.verdicts["p00"].find(EitherGroupMoved)
    assert {doubt.assumed_still, doubt.others} == {("p00", "p01"), ("p02", "p03")}
    next_day = check(sunk(scene, ["p00", "p01"]), first, 3, day=2, earlier=calibration)
    assert all(verdict.grade == "weak" and verdict.find(EitherGroupMoved) for verdict in next_day.verdicts.values())


@pytest.mark.parametrize(("mm", "state_of_the_rest"), [(0, "unchanged"), (3, "unchecked"), (20, "unchanged")])
def test_part_of_a_row_that_has_sunk_is_never_good_and_wrong(mm, state_of_the_rest):
    """At 3 mm only the middle one stands out, and a rise of the two on its other side fits nearly as well."""
    scene, first = first_day("row5")
    later = sunk(scene, ["p03", "p04"], mm)
    today = observe(another_day(later, 1, 8, near=range(1, 9)), np.random.default_rng(1))  # twice in each overlap
    calibration = api.solve(scene.rig, today, first.board, earlier=first.calibration).calibration
    for name, error in later_errors(scene, first.calibration, later, calibration).items():
        assert calibration.verdicts[name].grade == "good" or mm
        assert calibration.verdicts[name].grade != "good" or error < 0.6
        assert error < 2 * calibration.projectors[name].uncertainty.volume_px
    assert {states(calibration)[name] for name in ("p00", "p01", "p02")} == {state_of_the_rest}


def test_a_truss_that_has_sunk_a_little_does_not_hide_in_the_poses():
    scene, first = first_day("array9", site=True)
    later = sunk(scene, ["p00", "p03", "p05", "p07"], 0.35)
    calibration = check(later, first)
    for name, error in later_errors(scene, first.calibration, later, calibration).items():
        assert error < 1.5 * calibration.projectors[name].uncertainty.volume_px


@pytest.mark.parametrize(("seed", "mm"), [(2, 0.7), (2, 1.2), (3, 1.2)])
def test_a_truss_that_has_sunk_a_little_does_not_pass_for_moves_of_the_others(seed, mm):
    scene = on_site(random_scene(seed, 6, count=7))
    first, later = api.solve(scene.rig, seen(scene)), sunk(scene, ["p03", "p04", "p05"], mm)
    calibration = check(later, first, poses=1)
    for name, error in later_errors(scene, first.calibration, later, calibration).items():
        assert error < 2.5 * calibration.projectors[name].uncertainty.volume_px


def test_a_check_does_not_clear_suspects_that_one_pose_saw_since_a_bump():
    scene = bumped(scene_of("close"), Bump("right", 7, turn_deg=(0.1, 0, 0)))
    first = api.solve(scene.rig, seen(scene))
    assert set(outcomes(first.calibration).values()) == {"weak moved"}
    assert set(outcomes(check(replace(scene, site=Site()), first, poses=3)).values()) == {"weak imprecise"}


def test_a_doubt_lasts_until_the_projector_is_checked():
    scene, first = first_day("array9")
    old = first.calibration.projectors["p04"]
    doubted = replace(old, uncertainty=replace(old.uncertainty, volume_px=5.0))
    earlier = replace(first.calibration, projectors=first.calibration.projectors | {"p04": doubted})
    unseen = check(scene, first, earlier=earlier, keep=lambda each: each.projector != "p04")
    assert unseen.projectors["p04"].uncertainty.volume_px == 5
    assert check(scene, first, earlier=unseen).projectors["p04"].uncertainty.volume_px < 0.2


@pytest.mark.parametrize("turn_deg", [(0.1, 0, 0), (0, 1.0, 0)])
def test_a_plain_swing_is_no_lens_shift(turn_deg):
    scene, first = first_day("array9", site=True)
    assert states(check(scene.with_move("p04", turn_deg), first, poses=1))["p04"] == "moved"


@pytest.mark.parametrize("pose", [1, 3])
def test_a_projector_that_is_bumped_during_the_check_is_given_as_it_now_stands(pose):
    scene, first = first_day("array9")
    later = scene.with_move("p02", (0.1, 0, 0))
    today = bumped(another_day(later, 1, 4), Bump("p02", pose, turn_deg=(0.1, 0, 0)))
    calibration = api.solve(scene.rig, seen(today), first.board, earlier=first.calibration).calibration
    assert [name for name, state in states(calibration).items() if state != "unchanged"] == ["p02"]
    assert max(later_errors(scene, first.calibration, later, calibration).values()) < 0.2


def test_a_zoom_of_under_a_pixel_before_the_last_pose_of_a_check_is_not_averaged_away():
    scene, first = first_day("array9")
    later = scene.with_move("p02", zoom=1.0012)
    today = bumped(another_day(scene, 1, 3), Bump("p02", 2, zoom=1.0012))
    today = replace(today, projectors=later.projectors)
    calibration = api.solve(scene.rig, seen(today), first.board, earlier=first.calibration).calibration
    error_px = later_errors(scene, first.calibration, later, calibration)["p02"]
    assert calibration.verdicts["p02"].grade != "good" or error_px < 0.3


def test_short_throws_whose_pupils_travel_are_unchanged():
    rng = np.random.default_rng(0)
    projectors = {
        f"p{m}": hang_projector(rng, (x, 0.1, 1.1), (0, 0, 0), (1920, 1080), 0.45) for m, x in enumerate((-0.3, 0, 0.3))
    }
    scene = on_site(build_scene(projectors), Site(pupil_travel_mm=35))
    assert set(states(check(scene, api.solve(scene.rig, seen(scene)), 3)).values()) == {"unchanged"}


def test_a_new_projector_joins_the_old_world():
    scene, first = first_day("array4")
    projectors = {name: each for name, each in first.calibration.projectors.items() if name != "p03"}
    calibration = check(scene, first, 6, earlier=replace(first.calibration, projectors=projectors))
    assert (states(calibration)["p03"], outcomes(calibration)["p03"]) == ("new", "good")
    assert later_errors(scene, first.calibration, scene, calibration)["p03"] < 0.2


def test_a_projector_that_the_board_missed_is_kept_but_not_called_good():
    scene, first = first_day("array4")
    calibration = check(scene, first, keep=lambda observation: observation.projector != "p03")
    assert outcomes(calibration) == {"p00": "good", "p01": "good", "p02": "good", "p03": "weak unchecked"}
    assert_as_before(calibration, first.calibration, scene.projectors)
    assert outcomes(check(scene, first, day=2, earlier=calibration))["p03"] == "good"


def test_the_world_is_lost_when_all_have_moved():
    later, first = first_day("array4")
    for name, degrees in zip(later.projectors, np.random.default_rng(0).normal(0, 0.5, (4, 3)), strict=True):
        later = later.with_move(name, degrees)
    calibration = check(later, first)
    assert set(outcomes(calibration).values()) == {"failed world_lost"}
    assert not calibration.projectors


def test_a_bump_every_night_does_not_make_the_world_creep():
    scene, first = first_day("array4", site=True)
    later, calibration, rng = scene, first.calibration, np.random.default_rng(0)
    for day in range(12):
        later = later.with_move(f"p0{day % 4}", rng.normal(0, 0.1, 3))
        calibration = check(later, first, 3, day, calibration)
    assert set(outcomes(calibration).values()) == {"good"}
    assert max(later_errors(scene, first.calibration, later, calibration).values()) < 0.5


def test_the_placing_and_its_scale_are_kept():
    scene, first = first_day("array9")
    walls = Walls(scene, turn(90, 0, 30) @ api.Transform(translation=np.array([4.0, 1, 2])))
    marks = [replace(m, point_m=tuple(1.01 * np.array(m.point_m))) for m in walls.marks(np.random.default_rng(0), 40)]
    placed, later = api.place(first.calibration, marks), scene.with_move("p02", (0.3, -0.2, 0.5))
    calibration = check(later, first, earlier=placed)
    assert [name for name, state in states(calibration).items() if state != "unchanged"] == ["p02"]
    assert (calibration.scale_source, calibration.placing.marks) == ("marks", 40)
    pixels, points = replace(walls, scene=later).points("p02")
    assert np.median(np.linalg.norm(calibration.projectors["p02"].project(1.01 * points) - pixels, axis=1)) < 0.5


def test_only_new_poses_settle_a_move_that_the_marks_showed():
    scene, first = first_day("array9", site=True)
    later = scene.with_move("p04", (0.3, 0, 0))
    placed = api.place(first.calibration, Walls(later, api.Transform()).marks(np.random.default_rng(0), 45))
    assert outcomes(placed)["p04"] == "weak moved"
    again = api.solve(scene.rig, seen(scene), first.board, earlier=placed).calibration
    assert outcomes(again)["p04"].startswith("weak") and again.projectors["p04"].uncertainty.volume_px > 5
    assert any("same recording" in note for note in again.notes)
    checked = check(later, first, earlier=again)
    assert states(checked)["p04"] == "moved" and checked.projectors["p04"].uncertainty.move_px == 0
    assert not any("same recording" in note for note in checked.notes)


def test_points_can_be_checked_too():
    scene = scene_of("array4")
    first, later = api.solve(scene.rig, board_points(scene)).calibration, scene.with_move("p02", (0.1, 0, 0))
    calibration = api.solve(scene.rig, board_points(another_day(later, 1, 2)), earlier=first).calibration
    assert states(calibration) == {"p00": "unchanged", "p01": "unchanged", "p02": "moved", "p03": "unchanged"}
    assert later_errors(scene, first, later, calibration)["p02"] < 0.3


def test_a_first_pose_that_is_missing_is_never_silent():
    scene = scene_of("trio")
    assert "The world is the board at pose_00." in solved("trio").calibration.notes
    notes = api.solve(scene.rig, [each for each in seen(scene) if each.pose != "pose_00"]).calibration.notes
    assert any("pose_01, NOT at pose_00" in note for note in notes)
