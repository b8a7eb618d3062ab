from embcal_calibration.results.summary import Commentary, summary
from embcal_core.calibration import Calibration, Verdict

GOOD = Verdict("good", "", "Expect 0.1 px.", "Hold the board higher.")


def test_good_projectors_are_advised_once_nothing_is_more_urgent():
    assert "a (good): Expect 0.1 px. Hold the board higher." in summary(Calibration("joint", {}, {"a": GOOD}))
    text = summary(Calibration("joint", {}, {"a": GOOD, "b": Verdict("failed", "moved", "It moved.", "Fix it.")}))
    assert "b (failed): It moved. Fix it." in text
    assert "higher" not in text


def test_hundreds_with_one_cause_do_not_bury_another():
    verdicts = {f"p{n}": Verdict("weak", "imprecise", f"Expect {n} px.", "Take more poses.") for n in range(200)}
    verdicts["odd"] = Verdict("failed", "mirrored", "It is mirrored.", "Turn that off.")
    advice = summary(Calibration("joint", {}, verdicts)).splitlines()[202:]
    assert len(advice) == 5
    assert advice[3].endswith("and 189 more.")
    assert advice[4] == "odd (failed): It is mirrored. Turn that off."


def comment(commentary, poses, notes=(), **verdicts):
    return commentary.after(poses, summary(Calibration("joint", {}, verdicts, notes=notes)), verdicts, list(notes))


def test_a_run_is_collecting_while_poses_are_few_but_a_real_fault_shows():
    few, unseen = Verdict("failed", "too_few_poses", "Few.", "Go on."), Verdict("failed", "not_seen", "No.", "Move.")
    verdicts = {"failed": few, "b": unseen, "c": Verdict("failed", "mirrored", "Mirrored.", "Flip it.")}
    for poses, states in ((2, ["collecting", "collecting", "failed"]), (3, ["collecting", "failed", "failed"])):
        lines = comment(Commentary(), poses, **verdicts).splitlines()
        assert [line.split() for line in lines[1:4]] == [list(row) for row in zip(verdicts, states, strict=True)]
        assert lines[4:6] == ["failed (collecting): Few. Go on.", f"b ({states[1]}): No. Move."]


def test_a_run_says_only_what_is_new():
    commentary, notes = Commentary(), ("The world is the board at pose_00.",)
    first = comment(commentary, 3, notes, a=Verdict("weak", "imprecise", "Expect 0.9 px.", "Go 2 m left. Warm it."))
    assert first.splitlines()[2:] == ["a (weak): Expect 0.9 px. Go 2 m left. Warm it.", *notes]
    second = comment(commentary, 4, notes, a=Verdict("weak", "imprecise", "Expect 0.55 px.", "Go 1 m up. Warm it."))
    assert second.splitlines()[2:] == ["a (weak): Go 1 m up."]
    third = comment(commentary, 5, notes, a=Verdict("weak", "imprecise", "Expect 0.4 px.", "Go 1.5 m up. Warm it."))
    assert third.splitlines()[1:] == ["a          weak"]


def test_a_good_projectors_tip_comes_again_only_for_another_place():
    commentary, tips = Commentary(), ("Go left (9, 9), tipped.", "Go left (8, 9), turned.", "Go up (9, 0), turned.")
    said = [comment(commentary, 4, a=Verdict("good", "", "", tip)).splitlines()[2:] for tip in tips]
    assert said == [[f"a (good): {tips[0]}"], [], [f"a (good): {tips[2]}"]]
