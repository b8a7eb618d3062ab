"""`embcal patterns` and `embcal solve`, as users call them."""

import re
import shutil
from pathlib import Path

import cv2
import pytest

from embcal_cli.main import COMMANDS, main
from embcal_core import api
from embcal_core.causes.board import SuspectCameras
from embcal_core.formats.sequence_yaml import read_sequence
from embcal_sim.scenes import make_scene
from embcal_sim.truth import volume_errors

SCENE = make_scene("trio", seed=7, poses=5, camera_width=384)
API_PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text()


def embcal(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solve") / "trial"
    assert embcal("simulate", "--seed", 7, "--poses", 5, "--camera-width", 384, "--out", folder) == 0
    (folder / "capture/metadata.yaml").write_text("notes: these do not make it a bag")
    assert embcal("solve", folder / "rig.yaml", folder / "capture", "--out", folder / "result") == 0
    return folder


def test_a_folder_gives_the_truth(trial):
    errors = volume_errors(SCENE, api.read_calibration(trial / "result/calibration.yaml"), free_scale=True)
    assert errors.keys() == SCENE.projectors.keys()
    assert max(errors.values()) < 0.3
    written = {path.name for path in (trial / "result").glob("[!.]*")}
    assert written == {"calibration.yaml", "board.yaml", "observations.csv", "report.html"}


def test_its_observations_give_the_same_result_again(trial, tmp_path):
    assert embcal("solve", trial / "rig.yaml", trial / "result/observations.csv", "--out", tmp_path) == 0
    assert (tmp_path / "calibration.yaml").read_text() == (trial / "result/calibration.yaml").read_text()


def test_a_result_is_replaced_only_when_asked(trial, tmp_path, capsys):
    shutil.copy(trial / "truth.yaml", tmp_path / "calibration.yaml")
    words = "solve", trial / "rig.yaml", trial / "result/observations.csv", "--out", tmp_path
    assert embcal(*words) == 1
    assert "calibration.yaml: already there" in capsys.readouterr().err
    assert (tmp_path / "calibration.yaml").read_bytes() == (trial / "truth.yaml").read_bytes()
    assert embcal(*words, "--overwrite") == 0
    assert api.read_calibration(tmp_path / "calibration.yaml").method == "joint"


@pytest.mark.parametrize(
    ("old", "new", "name", "cause"),
    [("[1920, 1080]", "[1920, 1200]", "middle", "wrong_resolution"), ("middle", "centre", "centre", "not_captured")],
)
def test_a_projector_that_is_not_the_captures_fails_alone(trial, tmp_path, capsys, old, new, name, cause):
    (tmp_path / "rig.yaml").write_text((trial / "rig.yaml").read_text().replace(old, new))
    assert embcal("solve", tmp_path / "rig.yaml", trial / "capture", "--out", tmp_path) == 1
    assert f"not calibrated: {name}." in capsys.readouterr().err
    calibration = api.read_calibration(tmp_path / "calibration.yaml")
    assert (list(calibration.projectors), calibration.verdicts[name].cause) == (["left", "right"], cause)


def test_swapped_cameras_fail_and_the_advice_points_at_them(trial, tmp_path, capsys):
    swapped = re.sub(r"cam([01])", lambda found: f"cam{1 - int(found[1])}", (trial / "rig.yaml").read_text())
    (tmp_path / "rig.yaml").write_text(swapped)
    assert embcal("solve", tmp_path / "rig.yaml", trial / "result/observations.csv", "--out", tmp_path) == 1
    calibration = api.read_calibration(tmp_path / "calibration.yaml")
    assert not calibration.projectors and calibration.verdicts["left"].find(SuspectCameras)
    assert SuspectCameras().advice() in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "no such file"),
        ("", "Did you mean .*trial/capture"),
        ("capture/pose_00", "Did you mean .*trial/capture"),
        ("rig.yaml", "no header"),
        ("pairs.csv", "lacks"),
    ],
)
def test_other_input_is_refused_and_nothing_is_written(trial, tmp_path, capsys, name, message):
    assert embcal("solve", trial / "rig.yaml", trial / name, "--out", tmp_path / "out") == 1
    assert re.search(f"{name}.*{message}", capsys.readouterr().err)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["joint", "zhang"])
def test_a_real_projector(real_data, tmp_path, method):
    folder = real_data / "real-points"
    assert embcal("solve", folder / "rig.yaml", folder / "points.csv", "--method", method, "--out", tmp_path) == 0
    projector = api.read_calibration(tmp_path / "calibration.yaml").projectors["xga"]
    assert projector.rms_px <= 0.21
    assert projector.lens.K[0, 0] == pytest.approx(1893.0, rel=0.01)
    assert projector.lens.K[1, 2] == pytest.approx(850.1, abs=20)


def test_patterns_are_the_steps_of_their_sequence(tmp_path, capsys):
    rig = tmp_path / "rig.yaml"
    rig.write_text("projectors:\n" + "".join(f"- {{name: p{n}, resolution: [{64 + n // 2}, 48]}}\n" for n in range(3)))
    assert embcal("patterns", rig, "--out", tmp_path / "out") == 0
    sequence = read_sequence(tmp_path / "out/sequence.yaml")
    for number, spec in enumerate(sequence.projectors):
        files = sorted((tmp_path / "out" / spec.name).iterdir())
        for file, step in zip(files, sequence.steps, strict=True):
            assert (cv2.imread(str(file), cv2.IMREAD_UNCHANGED) == api.draw(step, number, spec)).all()
    assert embcal("patterns", rig, "--scheme", "compact", "--overwrite", "--out", tmp_path / "out") == 0
    assert len(list((tmp_path / "out/p0").iterdir())) == 17  # none is left from the longer scheme
    assert embcal("patterns", rig, "--scheme", "targeted", "--out", tmp_path / "aimed") == 1
    assert "Use it with 'embcal run'" in capsys.readouterr().err


@pytest.mark.parametrize("command", COMMANDS)
def test_help_gives_examples(command, capsys):
    with pytest.raises(SystemExit):
        embcal(*command.split(), "--help")
    assert f"embcal {command}" in capsys.readouterr().out.partition("examples:")[2]


def test_the_api_page_is_complete_and_its_example_runs(trial, tmp_path, monkeypatch, capsys):
    assert [name for name in api.__all__ if f"`{name}" not in API_PAGE] == []
    shutil.copytree(trial, tmp_path / "trial")
    monkeypatch.chdir(tmp_path)
    exec(API_PAGE.split("```")[1].removeprefix("python"), {})
    name, _, u, v = capsys.readouterr().out.splitlines()[0].split()
    assert (float(u), float(v)) == pytest.approx(SCENE.projectors[name].project([0.1, 0.0, 0.2]), abs=3)
