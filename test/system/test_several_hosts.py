import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from support.live import EMBCAL, in_domain, small_scene
from support.network import private_network, wrong_clocks
from support.programs import assert_true_to, on_hosts, started

from embcal_core.formats.measurements_csv import read_measurements
from embcal_sim.live.room import create_room

pytestmark = pytest.mark.ros
pytest.importorskip("rclpy")

HOSTS = {"left": "stage", "right": "stage", "cam0": "pi0", "cam1": "pi0", "cam2": "pi1", "cam3": "pi1"}
CLOCK_ERRORS_S = {"desk": 7200, "stage": 7290, "pi0": 1, "pi1": 400 * 86400}
CUT_S = 3


def run_command(room):
    return [*EMBCAL, "run", room.folder / "rig.yaml", "--room", room.folder]


def calibrate_on_one_host(folder):
    room = create_room(folder / "room", small_scene(poses=3))
    with in_domain(), started([*run_command(room), "--out", folder], folder / "log") as run:
        assert run.finish() == 0


def calibrate_on_four_hosts(network, folder):
    room = create_room(folder / "room", on_hosts(small_scene(poses=3), HOSTS))
    subnet = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_DOMAIN_ID": "0"}  # which is only the private bridge
    with ExitStack() as stack:

        def start(host, *words):
            command = [*network.hosts[host].prefix, *wrong_clocks(CLOCK_ERRORS_S[host]), *run_command(room), *words]
            return stack.enter_context(started(command, folder / f"{host}.log", **subnet))

        remotes = [start(host, "--host", host) for host in ("stage", "pi0", "pi1")]
        for remote in remotes:
            remote.expect("are running")
        desk = start("desk", "--out", folder)
        desk.expect("Pose 2 of")
        frames = len(room.grab_times("cam2"))
        desk.wait_until(lambda: len(room.grab_times("cam2")) > frames + 5)
        with network.cut("pi1"):
            time.sleep(CUT_S)
        assert desk.finish() == 0
        for remote in remotes:
            remote.press_ctrl_c()
        assert [remote.finish() for remote in remotes] == [130] * 3
    return room


def decoded(folder, rig):
    observations = read_measurements(folder / "observations.csv", rig)
    return {(seen.pose, seen.camera, seen.projector): (*seen.projector_px, *seen.camera_px) for seen in observations}


def test_four_hosts_on_a_bad_network_get_the_result_of_one(tmp_path):
    one, four = tmp_path / "one", tmp_path / "four"
    with private_network(CLOCK_ERRORS_S, tmp_path, loss_percent=5) as network:
        tell = "import time; print(time.time(), time.monotonic())"
        clocks = network.hosts["pi1"].run(*wrong_clocks(10**6), sys.executable, "-c", tell).split()
        assert np.array(clocks, float) - (time.time(), time.monotonic()) == pytest.approx(1e6, abs=100)
        room = calibrate_on_four_hosts(network, four)
        packets, camera_bytes = network.packets(), network.bytes_from("pi0") + network.bytes_from("pi1")
    calibrate_on_one_host(one)

    assert packets["severed"] > 0
    assert packets["lost"] / packets["sent"] == pytest.approx(0.05, abs=0.015)
    # These frames are tiny. One of real size never arrives if IP has to split it: some fragment is always lost.
    assert packets["fragments"] == 0
    # Every frame crossed the bridge, so none went through shared memory.
    assert camera_bytes > sum(path.stat().st_size for path in (four / "bag").rglob("*.mcap")) > 0

    ours, theirs = decoded(four, room.scene.rig), decoded(one, room.scene.rig)
    assert ours.keys() == theirs.keys()
    np.testing.assert_allclose([ours[key] for key in ours], [theirs[key] for key in ours], atol=0.1)
    ours, theirs = (assert_true_to(room.scene, folder / "calibration.yaml") for folder in (four, one))
    points = np.concatenate([pose.apply([(-0.1, 0.06, 0), (0.1, -0.06, 0)]) for pose in room.scene.poses])
    for name, projector in ours.projectors.items():
        np.testing.assert_allclose(projector.project(points), theirs.projectors[name].project(points), atol=0.2)
