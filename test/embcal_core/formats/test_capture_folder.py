import shutil

import cv2
import numpy as np
import pytest
from support.decoded import score

from embcal_core.errors import EmbcalError
from embcal_core.files.folders import numbered_images
from embcal_core.formats.capture_folder import decode_folder
from embcal_core.formats.sequence_yaml import dump_sequence
from embcal_core.patterns.sequence import make_sequence
from embcal_sim.offline import render_pose
from embcal_sim.scenes import make_scene

SCENE = make_scene("trio", poses=1, camera_width=384).with_sensor(eight_bit=True)
SEQUENCE = make_sequence(SCENE.rig)


@pytest.fixture(scope="module")
def shots():
    return list(render_pose(SCENE, 0, SEQUENCE))


def save(folder, shots, name=lambda index: f"{index:04d}.png", convert=lambda frame: frame):
    for camera, index, _, frame in shots:
        (folder / "pose_00" / camera).mkdir(parents=True, exist_ok=True)
        cv2.imwrite(str(folder / "pose_00" / camera / name(index)), convert(frame))
    (folder / "sequence.yaml").write_text(dump_sequence(SEQUENCE))
    return folder


def decode(folder):
    return decode_folder(folder, SCENE.rig)


def pixels(folder):
    return np.array([(*o.camera_px, *o.projector_px) for o in decode(folder)[0].observations])


@pytest.fixture(scope="module")
def clean(shots, tmp_path_factory):
    folder = save(tmp_path_factory.mktemp("clean"), shots)
    found = score(SCENE, 0, decode(folder)[0].observations)
    assert (found.missed, found.wrong) == (0, 0)
    return folder


SAVED_AS = {
    "unpadded": {"name": lambda index: f"{index}.png"},
    "from one, with a prefix": {"name": lambda index: f"IMG_{index + 1}.PNG"},
    "as a camera counts": {"name": lambda index: f"DSC_{index + 980:04d}.png"},
    "16-bit tiff": {"name": lambda index: f"{index}.tif", "convert": lambda frame: frame.astype(np.uint16) * 257},
    "12 bits of 16": {"convert": lambda frame: frame.astype(np.uint16) * 16},
    "colour": {"convert": lambda frame: cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR)},
    "alpha": {"convert": lambda frame: cv2.cvtColor(frame, cv2.COLOR_GRAY2BGRA)},
    "jpeg": {"name": lambda index: f"{index}.jpg"},
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_as_people_save_it(shots, clean, tmp_path, way):
    assert pixels(save(tmp_path, shots, **SAVED_AS[way])) == pytest.approx(
        pixels(clean), abs=0.03 if way == "jpeg" else 0.002
    )


def test_stray_files_and_the_order_of_poses(clean, tmp_path):
    folder = shutil.copytree(clean, tmp_path / "capture")
    shutil.copytree(folder / "pose_00", folder / "pose_10")
    shutil.copytree(folder / "pose_00", folder / "__MACOSX")
    (folder / "pose_00").rename(folder / "pose_9")
    (folder / "pose_9" / "cam0").rename(folder / "pose_9" / "Cam0")
    (folder / "result").mkdir()
    (folder / "result" / "cam0.mp4").touch()
    for stray in ("Thumbs.db", "._0003.png", "0003 - Copy.png", "preview.png", "notes 2.txt"):
        (folder / "pose_9" / "cam1" / stray).write_text("not a frame")
    assert [(pose.name, len(pose.observations)) for pose in decode(folder)] == [("pose_9", 12), ("pose_10", 12)]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "pose_00/cam1/0007.png").unlink(), "cam1: frame 7 of 54 is missing"),
        (
            lambda folder: (folder / "pose_00/cam1/0000.png").unlink(),
            "cam1: frame 54, or else frame 0, of 54 is missing",
        ),
        (lambda folder: [file.unlink() for file in folder.glob("*/cam1/*")], "cam1: holds no numbered image"),
        (lambda folder: (folder / "pose_00/cam1/0054.png").touch(), "cam1: 55 frames for 54 patterns"),
        (lambda folder: (folder / "pose_00/cam1/7.jpg").touch(), "0007.png, 7.jpg share their numbers"),
        (lambda folder: (folder / "pose_00/cam1/0007.png").write_bytes(b""), "0007.png: not a whole"),
        (lambda folder: cv2.imwrite(str(folder / "pose_00/cam1/0007.png"), np.zeros((9, 9))), "0007.png.*is 9×9"),
        (lambda folder: shutil.rmtree(folder / "pose_00/cam2"), "pose_00: no folder for cam2"),
        (lambda folder: shutil.rmtree(folder / "pose_00"), "0 poses"),
        (lambda folder: (folder / "sequence.yaml").unlink(), "no sequence.yaml"),
    ],
)
def test_damage_is_named(clean, tmp_path, damage, message):
    folder = shutil.copytree(clean, tmp_path / "capture")
    damage(folder)
    with pytest.raises(EmbcalError, match=message):
        decode(folder)


def test_a_second_series_as_long_is_never_taken_by_chance(tmp_path):
    for name in ("0", "1", "0_old", "1_old", "thumb0", "thumb1"):
        (tmp_path / f"{name}.png").touch()
    plain = numbered_images(tmp_path, 2)
    assert plain == [tmp_path / "0.png", tmp_path / "1.png"]
    for file in plain:
        file.unlink()
    with pytest.raises(EmbcalError, match=r"\*_old, thumb\* could each be the frames"):
        numbered_images(tmp_path, 2)
