import dataclasses

import pytest

from embcal_cli.processes.plan import Job, host_processes
from embcal_core.errors import EmbcalError
from embcal_core.formats.rig_yaml import dump_rig
from embcal_core.rig import CaptureSettings, ProjectorSpec
from embcal_sim.scenes import make_scene


@pytest.fixture
def rig_path(tmp_path):
    rig = make_scene("trio", poses=1).rig
    cameras = tuple(dataclasses.replace(spec, host=f"pi{n // 2}") for n, spec in enumerate(rig.cameras))
    wall = tuple(ProjectorSpec(f"p{n}", (1280, 800), "wall", f"DP-{n}") for n in range(40))
    projectors = (*wall, ProjectorSpec("local", (1280, 800)), ProjectorSpec("named", (1280, 800), "desk"))
    rig = dataclasses.replace(rig, cameras=cameras, projectors=projectors, capture=CaptureSettings(host="desk"))
    (tmp_path / "rig.yaml").write_text(dump_rig(rig))
    return tmp_path / "rig.yaml"


def started(*arguments, **options):
    return [(process.package, process.names) for process in host_processes(*arguments, **options)]


def test_each_host_gets_its_own_nodes_and_only_one_calibrates(rig_path, tmp_path):
    job = Job(tmp_path / "out")
    calibrating = [("embcal_projector", ("local", "named")), ("embcal_calibration", ("calibration",))]
    assert started(rig_path, "", job) == started(rig_path, "desk", job) == calibrating
    assert started(rig_path, "pi1", job) == [("embcal_capture", ("cam2", "cam3"))]
    assert [len(names) for _, names in started(rig_path, "wall", job)] == [32, 8]


def test_a_room_replaces_the_devices_and_a_replay_needs_none(rig_path, tmp_path):
    assert started(rig_path, "pi0", room=tmp_path) == [("embcal_sim", ("cam0", "cam1"))]
    assert started(rig_path, job=Job(tmp_path, replay=True)) == [("embcal_calibration", ("calibration",))]


def test_an_unknown_host_is_refused(rig_path):
    with pytest.raises(EmbcalError, match=r"no host called 'wal'. Did you mean 'wall'"):
        host_processes(rig_path, "wal")
