import cv2
import numpy as np
import pytest

from embcal_cli.commands.board_measure import as_printed
from embcal_cli.main import main
from embcal_cli.operator import external_camera
from embcal_cli.operator.external_camera import FolderCamera, LiveCamera
from embcal_core.errors import EmbcalError
from embcal_core.formats.rig_yaml import dump_rig
from embcal_core.measuring.sheet import design_sheet
from embcal_sim.scenes import make_scene

RIG = make_scene("trio", poses=1).rig
PHOTO = np.random.default_rng(0).integers(0, 255, (48, 64, 3), np.uint8)
PNG = cv2.imencode(".png", PHOTO)[1].tobytes()


@pytest.fixture
def embcal(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.yaml").write_text(dump_rig(RIG))
    return lambda command: (main(command.split()), "".join(capsys.readouterr()))


def test_print_names_the_paper_and_keeps_an_earlier_sheet(embcal, tmp_path):
    code, said = embcal("board print rig.yaml --out sheet.pdf")
    assert code == 0 and "A4" in said and (tmp_path / "sheet.pdf").read_bytes().startswith(b"%PDF")
    assert "already there" in embcal("board print rig.yaml --out sheet.pdf")[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--photos . --out pairs.csv", "Choose one with --projector"),
        ("--photos lost --projector left --out pairs.csv", "lost: no such folder"),
        ("--camera lost --projector left --out pairs.csv", "lost: no such camera"),
        ("--photos . --projector left --bars-mm 188x141 --out pairs.csv", "print the sheet again"),
        ("--photos . --projector left --out rig.yaml", "no header found"),
    ],
)
def test_measure_checks_its_input_before_it_starts_anything(embcal, options, message):
    code, said = embcal(f"board measure rig.yaml {options}")
    assert code == 1 and message in said


def test_the_measured_bars_stretch_the_sheet():
    sheet = design_sheet(RIG)
    assert as_printed(sheet, "201 x 148,5").corners_mm == pytest.approx(sheet.corners_mm * (1.005, 0.99))


def folder_camera(folder, *arrivals):
    """Each arrival is the files that are written during one pause."""
    waiting = list(arrivals)

    def pause(_):
        for name, content in (waiting.pop(0) if waiting else {}).items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(content)

    return FolderCamera(folder, pause)


@pytest.mark.parametrize("name", ["today/IMG_2.PNG", "old.png"])
def test_a_folder_gives_the_new_photo_once_it_is_whole(tmp_path, name):
    cv2.imwrite(str(tmp_path / "old.png"), PHOTO[:9])
    strays = {"._IMG_2.PNG": b"?", "IMG_2.CR2": b"raw"}
    camera = folder_camera(tmp_path, strays, {name: PNG[:999]}, {}, {}, {name: PNG})
    assert (camera.take("it") == PHOTO).all()


def test_a_folder_refuses_two_photos_and_gives_up_on_none(tmp_path, monkeypatch):
    with pytest.raises(EmbcalError, match="Take one photo each time"):
        folder_camera(tmp_path, {"1.png": PNG, "2.png": PNG}).take("it")
    monkeypatch.setattr(external_camera, "_PATIENCE_S", 0.01)
    with pytest.raises(EmbcalError, match="no photo came"):
        folder_camera(tmp_path).take("it")


def test_a_live_camera_skips_queued_frames_and_says_when_it_stops(tmp_path):
    video = cv2.VideoWriter(str(tmp_path / "camera.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 30, (64, 48))
    for colour in [(0, 0, 0)] * 5 + [(200, 0, 100)] * 7:
        video.write(np.full((48, 64, 3), colour, np.uint8))
    video.release()
    camera = LiveCamera(str(tmp_path / "camera.avi"))
    assert camera.take("it")[20, 20] == pytest.approx((200, 0, 100), abs=4)
    with pytest.raises(EmbcalError, match="gives no colour frame"):
        camera.take("it")
    camera.close()
