from dataclasses import replace

import cv2
import numpy as np
import pytest

from embcal_core.errors import EmbcalError
from embcal_core.measuring.checkerboard import find_corners
from embcal_core.measuring.position import measure_position, steps_to_photograph
from embcal_core.measuring.sheet import design_sheet
from embcal_sim.bench import bench, crossing_errors_mm, photograph, photographer
from embcal_sim.truth import true_observations

SCENE = bench([(24, -14), (-10, 20)])
SHEET = design_sheet(SCENE.rig)
SEEN = true_observations(SCENE, 0)


@pytest.fixture(scope="module")
def photos():
    return photograph(SCENE, photographer(SCENE, 0, width_px=640), SEEN)


def test_crossings_are_true_although_the_lines_lie_on_whole_pixels(photos):
    position = measure_position(SCENE.rig, SHEET, SEEN, photos)
    assert [pair.camera_px for pair in position.pairs] == [o.camera_px for o in SEEN]
    assert crossing_errors_mm(SCENE, 0, position.pairs).max() < 0.04
    assert max(np.abs(o.projector_px - np.round(o.projector_px)).max() for o in SEEN) > 0.3  # that is 0.3 mm


def test_a_camera_upside_down_in_a_bright_room_with_automatic_exposure_and_jpeg():
    seen = true_observations(SCENE, 1)
    photos = photograph(SCENE, photographer(SCENE, 1, width_px=640, room_lux=500), seen)
    photos = [cv2.convertScaleAbs(photo[::-1, ::-1], alpha=140 / photo.mean()) for photo in photos]
    photos = [cv2.imdecode(cv2.imencode(".jpg", photo)[1], cv2.IMREAD_COLOR) for photo in photos]
    errors = crossing_errors_mm(SCENE, 1, measure_position(SCENE.rig, SHEET, seen, photos).pairs)
    assert len(errors) == 4 and errors.max() < 0.1


def test_a_countersunk_hole_that_bends_the_lines_does_no_harm(photos):
    middle = find_corners(photos[0][..., 2], SHEET)[6:8, :2].mean(axis=(0, 1))  # of cam0's square
    cone = np.linalg.norm(np.moveaxis(np.indices(photos[0].shape[:2]), 0, -1) - middle[::-1], axis=-1) < 12  # 7 mm
    bent = [np.where(cone[..., None], np.roll(photo, (2, 2), axis=(0, 1)), photo) for photo in photos[2:4]]
    assert all(cv2.absdiff(*pair).max() > 50 for pair in zip(bent, photos[2:4], strict=True))
    pairs = measure_position(SCENE.rig, SHEET, SEEN, [*photos[:2], *bent, *photos[4:]]).pairs
    assert len(pairs) == 4 and crossing_errors_mm(SCENE, 0, pairs).max() < 0.04


def test_a_wrong_photo_costs_only_its_own_camera(photos):
    spoilt = list(photos)
    spoilt[2], spoilt[5] = photos[1], photos[4]  # no line, and a stale frame with the other line
    position = measure_position(SCENE.rig, SHEET, SEEN, spoilt)
    assert [pair.camera for pair in position.pairs] == ["cam2", "cam3"]
    assert "no line passes its hole" in position.skipped["cam0"] and "cam1" in position.skipped


def test_mirrored_photos_give_no_pair(photos):
    assert not measure_position(SCENE.rig, SHEET, SEEN, [photo[:, ::-1] for photo in photos]).pairs


def test_a_knock_between_the_photos_is_refused(photos):
    with pytest.raises(EmbcalError, match=r"the sheet moved by 0\.\d mm"):
        measure_position(SCENE.rig, SHEET, SEEN, [*photos[:-1], np.roll(photos[-1], 1, axis=1)])


@pytest.mark.parametrize("corners", [(11, 9), (12, 8), (10, 7), (13, 9)])
def test_another_sheet_is_refused(photos, corners):
    with pytest.raises(EmbcalError, match="no checkerboard of exactly"):
        measure_position(SCENE.rig, replace(SHEET, corners=corners), SEEN, photos)


def test_names_the_cameras_that_the_projector_misses():
    with pytest.raises(EmbcalError, match="cam0 did not see the projector"):
        steps_to_photograph(SCENE.rig, SEEN[1:])
