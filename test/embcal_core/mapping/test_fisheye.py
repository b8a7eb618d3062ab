"""A fisheye in a closed room, where some of its rays point behind it."""

import numpy as np
import pytest
import trimesh
from support.shows import white

from embcal_core.geometry import Transform, intrinsic_matrix
from embcal_core.lenses import Lens
from embcal_core.mapping.beam import Beam
from embcal_core.mapping.rendering import blend, cast

LENS = Lens((640, 400), intrinsic_matrix(190, 190, 321, 197), np.array([-0.02, 0.001, 0, 0]), fisheye=True)


@pytest.mark.parametrize(
    "mesh", [trimesh.creation.box((4, 3, 5)), trimesh.creation.icosphere(3, 2.0)], ids=["box", "dome"]
)
def test_every_pixel_lands_where_the_lens_says(mesh):
    pose = Transform(translation=np.array([0.3, -0.2, 0.4]))
    points = pose.inverse().apply(Beam(white(mesh.triangles), LENS, pose).points())
    pixels = np.dstack(np.meshgrid(np.arange(640), np.arange(400)))
    assert np.abs(LENS.project(points) - pixels).max() < 0.05
    assert points[..., 2].min() < -0.3


def test_two_fisheyes_share_a_dome_so_that_their_light_adds_up_to_one():
    dome = white(trimesh.creation.icosphere(3, 2.0).triangles, gamma=1)
    turned = np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])
    pair = {"ahead": (LENS, Transform()), "aside": (LENS, Transform(turned, np.array([0.1, 0, 0])))}
    lights = list(blend(cast(dome, pair)))
    points, total = lights[0].beam.points()[150:250:7, 100:540:7].reshape(-1, 3), 0
    for lit in lights:
        pixels = LENS.project(lit.beam.world_from_projector.inverse().apply(points))
        u, v = np.rint(pixels).astype(int).clip(0, (639, 399)).T
        total += (share := lit.gain[v, u] * LENS.contains(pixels))
        assert share.max() > 0.5
    np.testing.assert_allclose(total, 1, atol=0.03)
