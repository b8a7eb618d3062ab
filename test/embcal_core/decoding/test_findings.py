"""A finding is made from its cause."""

import pytest

from embcal_core.causes.findings import Dim, Duplicate, Saturated, SpotsMerged
from embcal_core.decoding.findings import of_spots
from embcal_core.decoding.results import DecodedPose, Finding, Spot


def spot(projector, status, brightness=0.5, at=(10.0, 20.0)):
    return Spot(at, projector, status, brightness, brightness >= 1, 1.0)


def test_spots_are_named_by_their_projector_or_else_by_their_place():
    spots = [
        spot("a", "accepted", 3.0),
        spot("b", "duplicate"),
        spot("b", "duplicate", at=(50.0, 20.0)),
        spot("a", "merged", at=(90.0, 20.0)),
        spot("", "dim", 0.2, at=(30.0, 60.0)),
        spot("", "dim", 0.01),  # scattered light
    ]
    assert of_spots("cam", spots, ["a", "b", "c"]) == [
        Duplicate(camera="cam", projectors=("b",), missing=("c",)),
        SpotsMerged(camera="cam", places=((90.0, 20.0),)),
        Dim(camera="cam", places=((30.0, 60.0),)),
        Saturated(camera="cam", projectors=("a",), peak=3.0),
    ]


def test_the_message_holds_all_that_a_finding_names():
    cause = Duplicate(camera="cam2", projectors=("stage",), places=((123.4, 56.7),), missing=("balcony",))
    finding = Finding.of("pose_07", cause)
    assert (finding.kind, finding.camera, finding.projectors) == ("duplicate", "cam2", ("stage",))
    assert all(part in finding.message for part in ("pose_07", "cam2", "stage", "(123, 57)", "balcony"))


@pytest.mark.parametrize("kind", ["stale", "covered", "knocked", "unsteady", "dark", "clipped", "unread", "other"])
def test_a_finding_with_no_cause_asks_for_a_retake_by_its_kind(kind):
    pose = DecodedPose("pose", [], [], [Finding(kind, "cam", "Made by a program.")])
    assert pose.needs_retake == (kind in ("stale", "covered", "knocked", "unsteady"))
