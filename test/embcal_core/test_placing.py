"""Placing from marks, judged on the walls of a simulated room with no motion fitted out."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.solving import scene_of, seen, solved, turn

from embcal_core import api
from embcal_core.causes.earlier import FewMarks
from embcal_core.causes.placing import (
    AimedWithAnother,
    DoubtfulMarks,
    MayHaveMoved,
    MovedSinceSolve,
    NextMark,
    ScaleFromOneMark,
    UnitInDoubt,
    Unmarked,
    UnmarkedAmongMoved,
)
from embcal_core.causes.poses import ExpectedError, Imprecise, NextPose
from embcal_core.formats.calibration_yaml import dump_calibration, parse_calibration
from embcal_core.placing.carrying import carried
from embcal_core.placing.crosshair import aims_at, crosshair, likely_placings
from embcal_core.placing.fingerprint import fingerprint
from embcal_core.placing.similarity import Similarity
from embcal_sim.truth import room_errors
from embcal_sim.walls import Walls

TRIO = scene_of("trio")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def room(seed, scene=TRIO):
    rng = np.random.default_rng(seed)
    return Walls(scene, api.Transform(Rotation.random(random_state=rng).as_matrix(), rng.normal(0, 50, 3))), rng


def misses(walls, placed):
    return [rms(walls.misses_px(placed, name)) for name in walls.scene.projectors]


def moved(marks, change):
    return [replace(mark, point_m=tuple(change(np.array(mark.point_m)))) for mark in marks]


def at_points(points, scene=TRIO):
    """Every projector marks each point of the scene's own world."""
    return [api.Mark(name, tuple(p.project(xyz)), tuple(xyz)) for xyz in points for name, p in scene.projectors.items()]


@cache
def ring():
    scene = scene_of("ring", 0, 30)
    return scene, api.solve(scene.rig, seen(scene)).calibration


@pytest.mark.parametrize("seed", range(3))
def test_a_ring_with_an_unmeasured_board_lands_within_a_pixel_despite_a_typo(seed):
    scene, calibration = ring()
    walls, rng = room(seed, scene)
    marks = walls.marks(rng, 10)
    marks[seed] = moved([marks[seed]], lambda point: point + np.eye(3)[seed] * 0.09 * 10**seed)[0]
    placed = api.place(calibration, marks)
    assert max(misses(walls, placed)) < 1
    assert [fit.name for fit in placed.placing.fits if fit.dropped] == [f"mark {seed + 1}"]
    assert (placed.scale_source, placed.placing.marks) == ("marks", 9)


@pytest.mark.parametrize("seed", range(6))
def test_few_marks_in_any_axes_give_a_placing_whose_expected_error_holds(seed):
    walls, rng = room(seed)
    placed = api.place(solved("trio").calibration, walls.marks(rng, 4 + seed))
    for name in TRIO.projectors:
        error = rms(walls.misses_px(placed, name))
        assert error < 2.5 * rms(api.expected_px(placed, name, walls.points(name)[1]))
        assert error < 30


def test_the_predicted_error_and_the_grade_include_the_placing():
    (walls, rng), before = room(1), solved("trio").calibration
    few, many = (api.place(before, walls.marks(rng, count)) for count in (5, 90))
    errors = [each.projectors["left"].uncertainty.volume_px for each in (before, many, few)]
    assert errors == sorted(errors)
    assert (few.verdicts["left"].cause, many.verdicts["left"].grade) == ("placing", "good")
    assert max(misses(walls, api.place(few, walls.marks(rng, 90)))) < 1  # placing again forgets the first


def test_the_board_poses_go_along():
    walls, rng = room(2)
    placed = api.place(solved("trio").calibration, walls.marks(rng, 20))
    assert placed.world_from_board["pose_00"].translation == pytest.approx(walls.room_from_world.translation, abs=0.005)


def test_marks_of_one_projector_keep_the_scale_of_the_board():
    walls, rng = room(3)
    placed = api.place(solved("trio").calibration, walls.marks(rng, 24)[::3])
    assert placed.placing.scale == pytest.approx(1, abs=0.002)
    assert any("leave the scale open" in note for note in placed.notes)


def stacked(gap_m):
    """The scene and the calibration of two projectors, one that far above the other."""
    offset = api.Transform(turn(0, 5, 0).rotation, np.array([0, gap_m, 0]))

    def pair(whole):
        left = whole.projectors["left"]
        return {"left": left, "right": replace(left, world_from_projector=left.world_from_projector @ offset)}

    calibration = solved("trio").calibration
    verdicts = dict.fromkeys(pair(calibration), calibration.verdicts["left"])
    return replace(TRIO, projectors=pair(TRIO)), replace(calibration, projectors=pair(calibration), verdicts=verdicts)


@pytest.mark.parametrize(("seed", "gap_m"), list(enumerate([0, 0, 1e-9, 1e-4, 0.01, 0.1])))
def test_marks_from_about_one_place_are_placed_alike_wherever_the_origin_is(seed, gap_m):
    """They hardly fix the scale, and a survey's coordinates leave few digits for the fit."""
    scene, calibration = stacked(gap_m)
    walls, rng = room(seed, scene)
    marks, survey = walls.marks(rng, 8), np.array([512_000, 5_412_870, 300])
    near, far = (api.place(calibration, each) for each in (marks, moved(marks, lambda point: point + survey)))
    assert (near.placing.marks, near.placing.scale) == (8, pytest.approx(1, abs=0.006))
    for name in scene.projectors:
        points = walls.points(name)[1]
        assert rms(walls.misses_px(near, name)) < 2.5 * rms(api.expected_px(near, name, points)) < 20
        pixels = near.projectors[name].project(points)
        assert far.projectors[name].project(points + survey) == pytest.approx(pixels, abs=0.01)


def test_the_scale_of_the_board_is_kept_when_the_only_mark_of_a_second_projector_is_dropped():
    walls, rng = room(7)
    marks = walls.marks(rng, 21)
    placed = api.place(solved("trio").calibration, [*moved(marks[1:2], lambda point: point + 0.9), *marks[::3]])
    assert (placed.placing.marks, placed.placing.scale) == (7, pytest.approx(1, abs=1e-6))


def test_marks_of_one_projector_guide_the_crosshair_of_another():
    (walls, rng), calibration = room(8), solved("trio").calibration
    marks = walls.marks(rng, 18)
    [placing] = likely_placings(calibration, marks[::3], np.array([mark.point_m for mark in marks]))
    aims = dict(aims_at(calibration, placing, np.array(marks[1].point_m)))
    assert aims[marks[1].projector] == pytest.approx(marks[1].projector_px, abs=30)


@pytest.mark.parametrize("factor", [1000, 0.01])
def test_marks_of_one_projector_in_a_wrong_unit_are_refused(factor):
    walls, rng = room(3)
    with pytest.raises(api.EmbcalError, match="unit is wrong"):
        api.place(solved("trio").calibration, moved(walls.marks(rng, 18)[::3], lambda point: factor * point))


@pytest.mark.parametrize(("factor", "unit"), [(1000, "mm"), (100, "cm"), (1 / 0.0254, "in"), (1 / 0.3048, "ft")])
def test_a_wrong_unit_is_named(factor, unit):
    walls, rng = room(4)
    with pytest.raises(api.EmbcalError, match=f"as if in {unit}.*--unit"):
        api.place(solved("trio").calibration, moved(walls.marks(rng, 8), lambda point: factor * point))


@pytest.mark.parametrize(
    ("factor", "remedy"), [(10, "--unit mm"), (0.1, "--unit cm"), (2.54, "--unit cm"), (5, "unit")]
)
def test_any_other_scale_is_refused_too(factor, remedy):
    walls, rng = room(9)
    with pytest.raises(api.EmbcalError, match=remedy):
        api.place(solved("trio").calibration, moved(walls.marks(rng, 9), lambda point: factor * point))


@pytest.mark.parametrize("factor", [10, 3.28, 0.3])
def test_marks_of_one_projector_at_an_odd_distance_leave_their_unit_in_doubt(factor):
    walls, rng = room(3)
    placed = api.place(solved("trio").calibration, moved(walls.marks(rng, 24)[::3], lambda point: factor * point))
    assert all(verdict.find(UnitInDoubt) for verdict in placed.verdicts.values())
    assert not any(verdict.find(UnitInDoubt) for verdict in api.place(placed, walls.marks(rng, 9)).verdicts.values())


def test_a_board_that_was_drawn_too_large_takes_the_scale_of_the_marks():
    walls, rng = room(10)
    placed = api.place(solved("trio").calibration, moved(walls.marks(rng, 18), lambda point: 0.95 * point))
    assert (placed.placing.marks, placed.placing.scale) == (18, pytest.approx(0.95, abs=0.002))


def placed_after(later, seed, count, spoil=list):
    """The trio is solved, becomes `later`, and is then marked."""
    walls, rng = room(seed, later)
    return walls, api.place(solved("trio").calibration, spoil(walls.marks(rng, count, depths=(0.6, 1))))


def assert_errors_are_foreseen(walls, placed):
    for name, error in zip(walls.scene.projectors, misses(walls, placed), strict=True):
        assert error < 2.5 * rms(api.expected_px(placed, name, walls.points(name)[1]))


@pytest.mark.parametrize(
    "move",
    [
        ((0.3, 0, 0),),
        ((0, 0.05, 0.05),),
        ((2, -3, 1), (20, 0, 0)),
        ((0, 0, 0), (0, 15, 0)),
        ((0, 0, 0), (0, 0, 0), 1.02),
    ],
)
def test_a_projector_that_moved_before_the_marks_is_named_with_what_that_costs(move):
    walls, placed = placed_after(TRIO.with_move("middle", *move), 11, 24)
    assert [name for name, verdict in placed.verdicts.items() if verdict.find(MovedSinceSolve)] == ["middle"]
    assert_errors_are_foreseen(walls, stored := parse_calibration(dump_calibration(placed), "file"))
    assert stored.verdicts["middle"].grade == "weak"
    assert max(misses(walls, placed)[::2]) < 1.5


def test_a_move_is_not_taken_for_typos_when_one_of_its_marks_is_mistyped_too():
    def spoil(marks):
        return [marks[0], *moved(marks[1:2], lambda point: point + 0.4), *marks[2:9], *marks[9::3], *marks[11::3]]

    walls, placed = placed_after(TRIO.with_move("middle", (1, 0.5, 0)), 12, 21, spoil)
    assert placed.verdicts["middle"].find(MovedSinceSolve)
    assert_errors_are_foreseen(walls, placed)


def test_a_move_that_the_marks_only_hint_at_counts_in_the_predicted_error():
    walls, placed = placed_after(later := TRIO.with_move("middle", (0, 0.03, 0)), 6, 9)
    error = room_errors(later, placed, walls.room_from_world)["middle"]
    assert not placed.verdicts["middle"].find(MovedSinceSolve)
    assert 1 < error < 2 * placed.projectors["middle"].uncertainty.volume_px


def test_one_mark_cannot_tell_a_move_from_a_typo():
    later = TRIO.with_move("middle", (0.3, 0, 0))
    walls, placed = placed_after(later, 13, 24, lambda marks: [marks[1], *marks[::3], *marks[2::3]])
    assert placed.verdicts["middle"].find(MayHaveMoved).marks == ("mark 2",)
    assert_errors_are_foreseen(walls, placed)


def test_of_two_marked_projectors_neither_vouches_for_itself_and_the_third_is_unchecked():
    walls, placed = placed_after(TRIO.with_move("left", (0.3, 0.1, 0)), 14, 18, lambda marks: marks[::3] + marks[1::3])
    assert [verdict.grade for verdict in placed.verdicts.values()] == ["weak"] * 3
    assert placed.verdicts["right"].find(UnmarkedAmongMoved)
    assert_errors_are_foreseen(walls, placed)


def test_a_projector_with_no_mark_says_that_it_was_not_checked():
    placed = placed_after(TRIO, 15, 90, lambda marks: marks[1::3] + marks[2::3])[1]
    assert [name for name, verdict in placed.verdicts.items() if verdict.find(Unmarked)] == ["left"]
    assert placed.verdicts["left"].grade == "good"


def test_a_move_outlasts_a_placing_that_does_not_look_at_that_projector():
    walls, placed = placed_after(TRIO.with_move("middle", (0.3, 0, 0)), 11, 24)
    marks = walls.marks(np.random.default_rng(0), 18)
    again = api.place(placed, marks[::3] + marks[2::3])
    assert again.verdicts["middle"].find(MovedSinceSolve)
    assert_errors_are_foreseen(walls, again)


@pytest.mark.parametrize(("count", "typo_m"), [(5, 0.009), (5, 0.9), (6, 0.004), (6, 0.09), (8, 0.018), (12, 9)])
def test_a_typo_of_any_size_among_few_marks_is_dropped_or_foreseen(count, typo_m):
    def spoil(marks):
        return [*moved(marks[:1], lambda point: point + np.array([typo_m, 0, 0])), *marks[1:]]

    walls, placed = placed_after(TRIO, 16, count, spoil)
    assert_errors_are_foreseen(walls, placed)
    assert not any(verdict.find(MovedSinceSolve) for verdict in placed.verdicts.values())


@pytest.mark.parametrize(("field", "factor"), [("projector_px", 10), ("projector_px", 1000), ("point_m", 1000)])
def test_a_mark_that_has_lost_a_decimal_point_is_dropped_and_costs_the_others_little(field, factor):
    def spoil(marks):
        first, *rest = getattr(marks[0], field)
        return [replace(marks[0], **{field: (factor * first, *rest)}), *marks[1:]]

    placed, without = (placed_after(TRIO, 18, 15, each)[1] for each in (spoil, lambda marks: marks[1:]))
    assert [fit.name for fit in placed.placing.fits if fit.dropped] == ["mark 1"]
    for name, projector in placed.projectors.items():
        assert projector.uncertainty.volume_px < 1.2 * without.projectors[name].uncertainty.volume_px


def test_marks_among_which_the_wrong_one_is_not_known_are_named():
    def spoil(marks):
        return [*moved(marks[:1], lambda point: point + 0.006), *marks[1:]]

    assert "mark 1" in placed_after(TRIO, 17, 5, spoil)[1].verdicts["left"].find(DoubtfulMarks).marks


def test_the_advice_is_about_the_marks_where_they_give_most_of_the_error():
    (walls, rng), before = room(1), solved("trio").calibration
    tip, error = NextPose("top", 9, 0, True, 0, optional=True), ExpectedError(0.05, 0.9)
    verdicts = dict.fromkeys(before.verdicts, api.Verdict.of(error, tip))
    verdicts["right"] = api.Verdict.of(Imprecise(), error, replace(tip, optional=False))
    few, many = (api.place(replace(before, verdicts=verdicts), walls.marks(rng, count)).verdicts for count in (5, 90))
    assert (many["left"].grade, many["left"].advice) == ("good", "")
    assert [type(each) for each in few["left"].details] == [FewMarks, NextMark, ExpectedError]
    assert [type(each) for each in few["right"].details] == [Imprecise, FewMarks, NextMark, NextPose, ExpectedError]


def test_the_notes_of_the_solve_stay_unless_they_speak_of_its_frame():
    walls, rng = room(2)
    before = replace(solved("trio").calibration, notes=("Old world.", "Loose camera."), frame_notes=("Old world.",))
    placed = parse_calibration(dump_calibration(api.place(before, walls.marks(rng, 9))), "file")
    again = api.place(placed, walls.marks(rng, 9))
    assert placed.notes == (*placed.frame_notes, "Loose camera.") and "Old world." not in placed.notes
    assert again.notes == (*again.frame_notes, "Loose camera.")


def test_marks_that_were_aimed_with_another_calibration_give_no_good_projector():
    (walls, rng), before = room(2), solved("trio").calibration
    marks = [replace(mark, aimed_with=fingerprint(before)) for mark in walls.marks(rng, 9)]
    placed = parse_calibration(dump_calibration(api.place(before, marks)), "file")
    other = replace(before, world_from_board=dict(list(before.world_from_board.items())[1:]))
    assert not any(verdict.find(AimedWithAnother) for verdict in api.place(placed, marks).verdicts.values())
    assert all(verdict.find(AimedWithAnother) for verdict in api.place(other, marks).verdicts.values())


def test_a_left_handed_model_is_named():
    walls, rng = room(5)
    with pytest.raises(api.EmbcalError, match="left-handed"):
        api.place(solved("trio").calibration, moved(walls.marks(rng, 8), lambda point: point[[0, 2, 1]]))


def test_marks_in_a_plane_say_that_they_cannot_show_handedness():
    placed = api.place(solved("trio").calibration, at_points([(x, y, 0) for x in (-0.4, 0.4) for y in (-0.3, 0.3)]))
    assert any("lie in one plane" in note and "left stands near (-0." in note for note in placed.notes)


def test_marks_along_a_line_leave_the_turn_about_it_open():
    with pytest.raises(api.EmbcalError, match=r"direction open: the turn about the line along \(1, 0, 0\)"):
        api.place(solved("trio").calibration, at_points([(x, 0.1, 0) for x in (-0.4, -0.1, 0.2, 0.4)]))


def test_marks_close_together_leave_the_placing_open():
    corners = [(0, 0, 0), (0.01, 0, 0), (0, 0.01, 0), (0, 0, 0.01), (0.01, 0.01, 0.01)]
    with pytest.raises(api.EmbcalError, match=r"direction open|different placings"):
        api.place(solved("trio").calibration, at_points(corners)[::3])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda marks: marks[:3], "3 marks"),
        (lambda marks: [replace(marks[0], projector="lift"), *marks[1:]], "Did you mean 'left'"),
        (lambda marks: [replace(m, point_m=marks[n - 1].point_m) for n, m in enumerate(marks)], "disagree|placings"),
    ],
)
def test_marks_that_cannot_give_a_placing_are_refused(spoil, message):
    walls, rng = room(6)
    with pytest.raises(api.EmbcalError, match=message):
        api.place(solved("trio").calibration, spoil(walls.marks(rng, 8)))


@pytest.mark.parametrize("seed", range(4))
def test_after_three_marks_a_guess_is_near_the_fourth(seed):
    (walls, rng), calibration = room(seed), solved("trio").calibration
    marks = walls.marks(rng, 8)
    points = np.array([mark.point_m for mark in marks])
    guesses = [dict(aims_at(calibration, each, points[3])) for each in likely_placings(calibration, marks[:3], points)]
    assert min(np.linalg.norm(np.subtract(each.get("left", 0), marks[3].projector_px)) for each in guesses) < 30


def test_the_light_of_a_crosshair_is_centred_between_pixels():
    light = (crosshair((40, 30), (10.25, 20.5)) / 255) ** 2.2
    assert np.average(np.arange(40), weights=light[0]) == pytest.approx(10.25, abs=0.01)
    assert np.average(np.arange(30), weights=light[:, 0]) == pytest.approx(20.5, abs=0.01)


def without_scale(factor):
    """As a lone camera gives it: all its lengths are so many times the truth."""
    scaled = carried(solved("trio").calibration, Similarity(np.eye(3), np.zeros(3), factor))
    return replace(scaled, scale_source="unknown", scale_sigma=1.0)


@pytest.mark.parametrize("factor", [0.05, 0.4, 8])
def test_marks_give_any_scale_to_a_calibration_that_has_none(factor):
    walls, rng = room(4)
    marks = walls.marks(rng, 12)
    marks[3] = replace(marks[3], projector_px=(marks[3].projector_px[0] + 100, marks[3].projector_px[1]))
    placed = api.place(without_scale(factor), marks)
    assert placed.has_scale and max(misses(walls, placed)) < 1
    assert [fit.name for fit in placed.placing.fits if fit.dropped] == ["mark 4"]
    assert max(misses(walls, api.place(placed, walls.marks(rng, 12)))) < 1  # the nominal scale is forgotten
    guess = likely_placings(without_scale(factor), marks[4:8], np.array([mark.point_m for mark in marks]))[0]
    assert guess.scale == pytest.approx(1 / factor, rel=0.05)


def test_marks_that_cannot_give_or_check_a_first_scale_are_refused_or_weak():
    (walls, rng), calibration = room(5), without_scale(2)
    marks = walls.marks(rng, 60)
    with pytest.raises(api.EmbcalError, match="has no scale"):
        api.place(calibration, marks[::3])
    with pytest.raises(api.EmbcalError, match="unit is wrong"):
        api.place(calibration, moved(marks[:9], lambda point: 1000 * point))
    placed = api.place(calibration, [*marks[::3], marks[1]])
    assert all(verdict.find(ScaleFromOneMark).marks == ("mark 2",) for verdict in placed.verdicts.values())
    assert {verdict.grade for verdict in placed.verdicts.values()} == {"weak"}
    assert not api.place(calibration, marks[:9]).verdicts["left"].find(ScaleFromOneMark)
