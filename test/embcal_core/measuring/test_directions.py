import numpy as np
import pytest

from embcal_core.measurements import Pair
from embcal_core.measuring.directions import coverage
from embcal_sim.bench import bench, true_crossing_mm
from embcal_sim.truth import true_observations


def pairs_from(direction, seed):
    scene = bench([direction], seed)
    seen = true_observations(scene, 0)
    return [Pair(o.camera, o.camera_px, tuple(true_crossing_mm(scene, 0, o.camera))) for o in seen]


@pytest.mark.parametrize("seed", range(4))
def test_following_the_advice_covers_the_view_of_cameras_at_any_roll(seed):
    rig, pairs, visited = bench([], seed).rig, [], []
    while (covered := coverage(rig, pairs, visited)).missing and covered.missing[0] not in visited:
        visited.append(covered.missing[0])
        found = pairs_from(visited[-1], seed)
        pairs += found if len(found) == 4 else []
    assert visited[0] == (0, 0) and len(covered.missing) <= 2
    assert len(covered.done) >= 21 and (np.ptp(visited, axis=0) >= (48, 56)).all()


def test_a_direction_is_missing_until_every_camera_has_it():
    rig = bench([]).rig
    pairs = [pair for direction in [(0, 0), (0, 14), (-24, 14)] for pair in pairs_from(direction, 0)]
    assert (-24, 14) in coverage(rig, pairs).done and (24, -14) in coverage(rig, pairs).missing
    assert (-24, 14) in coverage(rig, pairs[:-1]).missing
