import numpy as np
import pytest
import yaml

from embcal_cli.main import main
from embcal_core.formats.alignment_yaml import read_alignment
from embcal_core.formats.measurements_csv import write_observations
from embcal_core.formats.rig_yaml import dump_rig
from embcal_sim.scenes import make_scene
from embcal_sim.truth import observe

SCENE = make_scene("trio", poses=2)


@pytest.fixture
def embcal(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.yaml").write_text(dump_rig(SCENE.rig))
    seen = observe(SCENE, np.random.default_rng(0))
    kept = [o for o in seen if (o.pose, o.camera, o.projector) != ("pose_00", "cam3", "middle")]
    write_observations(tmp_path / "seen.csv", kept)
    return lambda command: (main(command.split()), "".join(capsys.readouterr()))


def test_a_failed_projector_is_named_and_the_rest_are_written(embcal, tmp_path):
    code, said = embcal("align rig.yaml seen.csv --out out")
    assert code == 1 and "not aligned: middle" in said and "not seen by cam3" in said and "Pass --board" in said
    written = yaml.safe_load((tmp_path / "out/alignment.yaml").read_text())
    assert written["version"] == 2 and list(written["projectors"]) == ["left", "right"]
    H = np.reshape(written["projectors"]["left"]["H"], (3, 3))
    assert H[:2, 2] / H[2, 2] == pytest.approx(SCENE.projectors["left"].project([0, 0, 0]), abs=2)

    read = read_alignment("out/alignment.yaml", SCENE.rig)
    assert read.failed == ["middle"] and read.verdicts["left"].cause == "unmeasured_board"

    assert "--overwrite" in embcal("align rig.yaml seen.csv --pose pose_01 --out out")[1]
    assert embcal("align rig.yaml seen.csv --pose pose_01 --out out --overwrite")[0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [("--only middle", "'middle' is not aligned there"), ("--image rig.yaml", "not a whole 8-bit or 16-bit image")],
)
def test_show_checks_its_input_before_it_starts_anything(embcal, options, message):
    embcal("align rig.yaml seen.csv --out out")
    code, said = embcal(f"show rig.yaml out {options}")
    assert code == 1 and message in said
