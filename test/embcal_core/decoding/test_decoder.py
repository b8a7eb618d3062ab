import numpy as np
import pytest

from embcal_core.decoding.decoder import PoseDecoder
from embcal_core.decoding.spots.windows import WindowCutter
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.decoding.traces.subpixel import stripe_model
from embcal_core.errors import EmbcalError
from embcal_core.patterns.sequence import make_sequence
from embcal_sim.offline import render_pose
from embcal_sim.scenes import make_scene

SCENE = make_scene("array3", poses=1, camera_width=384)
SEQUENCE = make_sequence(SCENE.rig)


@pytest.fixture(scope="module")
def shots():
    return list(render_pose(SCENE, 0, SEQUENCE))


def decode(shots):
    decoder = PoseDecoder(SCENE.rig, SEQUENCE, "pose")
    for shot in shots:
        decoder.add(*shot)
    return decoder.finish()


def test_order_repeats_and_windows_make_no_difference(shots):
    expected = decode(shots).observations
    cutters = {name: WindowCutter(3) for name in SCENE.cameras}
    windows = [shot._replace(frame=cutters[shot.camera].cut(shot.step_index, shot.frame)) for shot in shots]
    order = np.random.default_rng(0).permutation(2 * len(shots)) % len(shots)
    assert len(expected) == 12
    assert decode([shots[n] for n in order]).observations == expected
    assert decode([windows[n] for n in order]).observations == expected


def test_a_missing_frame_is_named(shots):
    with pytest.raises(EmbcalError, match="no frame for cam1 step 2"):
        decode(shots[:9] + shots[10:])


def test_a_frame_of_another_size_is_refused(shots):
    with pytest.raises(EmbcalError, match="cam0: a frame is 192×108, but the rig says 384×216"):
        decode([shots[0]._replace(frame=shots[0].frame[::2, ::2])])


@pytest.mark.parametrize("kind", ["zeros", "saturated", "noise", "flashing"])
def test_frames_with_no_projector_in_them_give_nothing(shots, kind):
    rng, shape = np.random.default_rng(0), shots[0].frame.shape
    frames = {
        "zeros": lambda _: np.zeros(shape, np.uint8),
        "saturated": lambda _: np.full(shape, 255, np.uint8),
        "noise": lambda _: rng.integers(0, 256, shape, np.uint8),
        "flashing": lambda index: rng.normal(20 + 200 * (index % 2), 8, shape).clip(0, 255).astype(np.uint8),
    }
    assert decode([shot._replace(frame=frames[kind](shot.step_index)) for shot in shots]).observations == []


def test_the_stripe_models_jacobian():
    rng, book = np.random.default_rng(0), Codebook(SEQUENCE)
    guess = book.guess(rng.uniform(size=(5, len(SEQUENCE.steps))), np.zeros(5, int))
    unknowns = rng.normal(0, 0.3, (5, 8))
    _, jacobian, _ = stripe_model(book.axes, guess, unknowns)
    for n, step in enumerate(1e-6 * np.eye(8)):
        ahead, behind = (stripe_model(book.axes, guess, unknowns + sign * step)[0] for sign in (1, -1))
        assert jacobian[..., n] == pytest.approx((ahead - behind) / 2e-6, abs=1e-6)
