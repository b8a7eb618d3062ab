import numpy as np
import pytest

from embcal_core.errors import EmbcalError
from embcal_core.formats.sequence_yaml import dump_sequence, parse_sequence
from embcal_core.patterns.sequence import make_sequence
from embcal_core.patterns.steps import NAME, Step, draw, is_white, profile
from embcal_core.rig import STEPPED_SCHEMES, ProjectorSpec, Rig


def rig_of(*resolutions):
    return Rig(tuple(ProjectorSpec(f"p{n}", size) for n, size in enumerate(resolutions)))


def codes(sequence, axis, length, kinds):
    return np.array([profile(s, 0, length) for s in sequence.steps if s.kind in kinds and s.axis == axis]).T


@pytest.mark.parametrize(
    ("count", "scheme", "images"), [(25, "lines", 46), (256, "lines", 49), (25, "compact", 28), (25, "targeted", 48)]
)
def test_image_counts(count, scheme, images):
    assert len(make_sequence(rig_of(*[(1280, 800)] * count), scheme).steps) == images


@pytest.mark.parametrize("seed", range(10))
def test_gray_codes_are_unique_and_change_one_bit_at_a_time_at_mixed_resolutions(seed):
    sizes = [tuple(size) for size in np.random.default_rng(seed).integers(16, 4100, (3, 2)).tolist()]
    sequence = make_sequence(rig_of(*sizes), "compact")
    for size in sizes:
        for axis in (0, 1):
            words = codes(sequence, axis, size[axis], ["gray"])
            assert len(np.unique(np.packbits(words, axis=1), axis=0)) == size[axis]
            assert ((words[1:] != words[:-1]).sum(axis=1) == 1).all()


@pytest.mark.parametrize("length", [768, 800, 1080, 1280, 1920])
def test_no_one_wrong_image_turns_a_pixel_into_another(length):
    words = codes(make_sequence(rig_of((length, 600))), 0, length, ["gray", "check", "lines"]).astype(np.float32)
    # A camera may also sit on the edge between two pixels, where it reads halves.
    places = np.arange(2 * length - 1) / 2
    seen = np.repeat(words, 2, axis=0)
    seen = (seen[:-1] + seen[1:]) / 2
    halves = np.hstack([seen > 0, seen == 1]).astype(np.float32)
    images_apart = (halves @ (1 - halves).T + (1 - halves) @ halves.T) / 2
    assert images_apart[np.abs(places[:, None] - places) > 1].min() >= 2


@pytest.mark.parametrize("count", [2, 3, 25, 32, 256])
def test_ids_differ_in_two_images(count):
    steps = [step for step in make_sequence(rig_of(*[(640, 480)] * count)).steps if step.kind == "id"]
    words = np.array([[is_white(step, number) for step in steps] for number in range(count)])
    assert (words[:, None] != words).sum(axis=-1)[~np.eye(count, dtype=bool)].min() >= 2


def test_targets_are_one_pixel_lines_of_their_own_projector():
    step = Step("target", axis=1, shift=-2, targets=((5,), (10, 30)))
    image = draw(step, 1, ProjectorSpec("b", (64, 48)))
    assert image.shape == (48, 64)
    assert np.flatnonzero(image.any(axis=1)).tolist() == [8, 28]
    assert (image[8] == 255).all()


def test_name_cards_differ_and_mark_the_border():
    first, second = (draw(NAME, 0, ProjectorSpec(name, (640, 480))) for name in ("left", "right"))
    assert first[0].all() and first[:, -1].all()
    assert (first != second).mean() > 0.01


@pytest.mark.parametrize("scheme", STEPPED_SCHEMES)
def test_a_sequence_survives_its_file(scheme):
    sequence = make_sequence(rig_of((1280, 800), (3840, 2160), (1024, 768)), scheme)
    assert parse_sequence(dump_sequence(sequence), "sequence.yaml") == sequence


def test_a_cut_sequence_file_is_refused():
    text = "\n".join(dump_sequence(make_sequence(rig_of((1280, 800)))).splitlines()[:10])
    with pytest.raises(EmbcalError, match=r"sequence\.yaml.*not a whole sequence"):
        parse_sequence(text, "sequence.yaml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("p1", "p0", "used twice"), ("p1", "p 1", "not a ROS name"), ("scheme: lines", "scheme: liens", "mean 'lines'")],
)
def test_an_edited_sequence_file_is_checked_like_a_rig(old, new, message):
    text = dump_sequence(make_sequence(rig_of((1280, 800), (1280, 800))))
    with pytest.raises(EmbcalError, match=message):
        parse_sequence(text.replace(old, new), "sequence.yaml")
