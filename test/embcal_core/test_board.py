import re
from dataclasses import replace

import numpy as np
import pytest
from support.solving import measured_board, scene_of, solved

from embcal_cli.main import main
from embcal_core.errors import EmbcalError
from embcal_core.formats.board_yaml import read_board, write_board
from embcal_core.formats.measurements_csv import write_pairs
from embcal_core.formats.rig_yaml import dump_rig
from embcal_core.measuring.board_fit import fit_board
from embcal_core.solving.model.compensation import face_crossings
from embcal_sim.truth import face_crossings_mm, measure_pairs

SOURCES = np.insert(np.random.default_rng(0).uniform(-0.8, 0.8, (40, 2)), 2, 2.0, axis=1)


def pairs():
    return measure_pairs(scene_of("trio"), np.random.default_rng(1))


def crossing_error_mm(board):
    scene = scene_of("trio")
    misses = [
        face_crossings(scene.rig, board, name, camera.project(SOURCES)) - face_crossings_mm(scene, name, SOURCES)[:, :2]
        for name, camera in scene.cameras.items()
    ]
    return np.sqrt(2 * np.mean(np.square(misses)))


def test_crossings_from_the_drawing_the_pairs_and_a_solve():
    assert crossing_error_mm(None) > 0.5
    assert crossing_error_mm(measured_board(scene_of("trio"))) < 0.05
    assert crossing_error_mm(solved("trio").board) < 0.03


def test_mistaken_pairs_are_left_out():
    spoilt = [
        replace(p, board_mm=(p.board_mm[0] + 2, p.board_mm[1])) if n % 6 == 0 else p for n, p in enumerate(pairs())
    ]
    board = fit_board(scene_of("trio").rig, spoilt)
    assert [len(camera.pairs) for camera in board.measured.values()] == [30] * 4
    assert crossing_error_mm(board) < 0.05
    assert board.measured["cam0"].noise_mm == pytest.approx(0.05, rel=0.4)


@pytest.mark.parametrize("noise_mm", [0, 0.05])
def test_a_pupil_in_the_face_itself_fits(noise_mm):
    rig, rng = scene_of("trio").rig, np.random.default_rng(0)
    still = [replace(p, board_mm=tuple(rng.normal(rig.camera(p.camera).position_mm[:2], noise_mm))) for p in pairs()]
    crossings = face_crossings(rig, fit_board(rig, still), "cam0", [[150, 50], [1000, 600]])
    np.testing.assert_allclose(crossings, [[-100, 60]] * 2, atol=0.15)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda n, p: p if n > 30 else replace(p, camera="cam1"), "cam0 has 5 pairs"),
        (lambda n, p: replace(p, board_mm=(p.board_mm[0], -p.board_mm[1])), "mm from its hole"),
        (lambda n, p: replace(p, camera_px=(2 * p.camera_px[0], 2 * p.camera_px[1])), "outside its frame"),
        (lambda n, p: replace(p, board_mm=tuple(np.random.default_rng(n).normal(p.board_mm, 4))), "pairs agree"),
        (lambda n, p: replace(p, camera_px=(300 + 9 * (n % 36), 300), board_mm=(-100, 60)), "along one line"),
    ],
)
def test_a_bad_measurement_is_refused(spoil, message):
    with pytest.raises(EmbcalError, match=message):
        fit_board(scene_of("trio").rig, [spoil(n, pair) for n, pair in enumerate(pairs())])


def test_the_command_writes_a_board_and_never_overwrites(tmp_path, capsys):
    rig = scene_of("trio").rig
    (tmp_path / "rig.yaml").write_text(dump_rig(rig))
    write_pairs(tmp_path / "pairs.csv", pairs())
    words = ["board", "fit", f"{tmp_path}/rig.yaml", f"{tmp_path}/pairs.csv", "--out", f"{tmp_path}/board.yaml"]
    assert main(words) == 0
    assert crossing_error_mm(read_board(tmp_path / "board.yaml", rig)) < 0.05
    assert main(words) == 1
    write_pairs(tmp_path / "pairs.csv", pairs()[:40])
    assert main([*words, "--overwrite"]) == 1
    assert re.search(r"already there.*pairs\.csv: cam1 has 4 pairs", capsys.readouterr().err, re.S)


@pytest.fixture
def board_file(tmp_path):
    write_board(tmp_path / "board.yaml", solved("trio").board)
    return tmp_path / "board.yaml"


def test_a_solved_board_reads_back_whatever_the_order_of_the_rigs_cameras(board_file):
    rig, written = scene_of("trio").rig, solved("trio").board
    read = read_board(board_file, replace(rig, cameras=rig.cameras[::-1]))
    assert np.array_equal(read.solved.optics, written.solved.optics[::-1])
    assert np.array_equal(read.measured["cam2"].pairs, written.measured["cam2"].pairs)
    assert read.solved.fingerprints == written.solved.fingerprints
    root = written.solved.covariance_root
    root = root.reshape(4, -1, len(root))[::-1].reshape(root.shape)
    whitened = np.linalg.solve(read.solved.covariance_root, root)
    np.testing.assert_allclose(whitened @ whitened.T, np.eye(len(root)), atol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "other"}, "has the cameras cam0, cam1, cam2, cam3, but the rig has other"),
        ({"resolution": (2304, 1296)}, r"line \d+, cameras.cam0.resolution: \[1152, 648\] here, but \[2304, 1296\]"),
        ({"position_mm": (-150.0, 60.0, 0.0)}, "cam0.position_mm: .* made for this rig"),
        ({"facing": (0.6, 0.0, 0.8)}, "cam0.facing"),
    ],
)
def test_a_board_of_another_rig_is_refused(board_file, change, message):
    rig = scene_of("trio").rig
    with pytest.raises(EmbcalError, match=f"board.yaml.*{message}"):
        read_board(board_file, replace(rig, cameras=(replace(rig.cameras[0], **change), *rig.cameras[1:])))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: text.rindex(" ")] + " x]", "expected 228 numbers"),
        (lambda text: text[: text.rindex(",")] + "]", "227 rows"),
        (lambda text: dump_rig(scene_of("trio").rig), "no board file"),
    ],
)
def test_a_damaged_or_wrong_file_is_refused(board_file, spoil, message):
    board_file.write_text(spoil(board_file.read_text()))
    with pytest.raises(EmbcalError, match=message):
        read_board(board_file, scene_of("trio").rig)
