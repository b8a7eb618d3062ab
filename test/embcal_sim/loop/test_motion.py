import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from embcal_core.geometry import Transform
from embcal_sim.loop.motion import Sway, mean_pose, still, swaying, through


def test_hands_sway_slowly_and_tremble_a_little():
    times_s = np.arange(0, 120, 1 / 40)
    poses = swaying(still(Transform()), Sway().times(2), np.random.default_rng(1))(times_s)
    mm, deg = 1e3 * poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_rotvec(degrees=True)
    assert mm.std(axis=0) == pytest.approx([2] * 3, rel=0.1)
    assert deg.std(axis=0) == pytest.approx([0.3] * 3, rel=0.1)
    hz, power = np.fft.rfftfreq(len(mm), 1 / 40), 2 * np.abs(np.fft.rfft(mm[:, 0]) / len(mm)) ** 2
    assert 0.9 < power[hz < 1.5].sum() / power.sum() < 0.99
    assert np.sqrt(power[hz > 8].sum()) == pytest.approx(0.1, rel=0.2)


def test_a_walk_rests_where_a_pose_is_repeated():
    there = Transform(Rotation.from_rotvec([0, 0.4, 0]).as_matrix(), np.array([1.0, 0, 0]))
    walk = through([0, 2, 5, 6], [Transform(), there, there, Transform()])
    assert mean_pose(walk, np.linspace(2, 5, 9)).matrix == pytest.approx(there.matrix)
    assert walk(np.array([-1, 0.05, 1, 9]))[:, 0, 3] == pytest.approx([0, 0, 0.5, 0], abs=1e-3)


def test_the_last_instants_of_a_move_are_at_its_end():
    end = Transform(translation=np.array([1.0, 2, 3]))
    matrices = through([0, 1], [Transform(), end])(1 - np.geomspace(1e-16, 1e-5, 200))
    assert matrices == pytest.approx(np.broadcast_to(end.matrix, matrices.shape))
