import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from embcal_core.geometry import Transform


@pytest.mark.parametrize("seed", range(5))
def test_transforms_compose_invert_and_survive_quaternions(seed):
    rng = np.random.default_rng(seed)
    a, b = (Transform(Rotation.from_rotvec(rng.normal(size=3)).as_matrix(), rng.normal(size=3)) for _ in range(2))
    assert (a @ b).matrix == pytest.approx(a.matrix @ b.matrix)
    assert a.inverse().matrix == pytest.approx(np.linalg.inv(a.matrix))
    assert Transform.from_quaternion(a.quaternion_xyzw, a.translation).matrix == pytest.approx(a.matrix)
