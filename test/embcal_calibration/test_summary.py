from embcal_calibration.results.summary import summary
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
