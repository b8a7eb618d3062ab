"""The exported maps, played by Panda3D's own warping code, and judged against the true projectors."""

import subprocess
import sys
import zipfile
from ctypes.util import find_library
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from support.awkward_rig import awkward_calibration, opencv_pixels
from support.content import DOTS, GREY, SIZE, dot_centre, write_dots
from support.shows import on_plane

from embcal_core.exports.formats import FORMATS, write_formats

pytest.importorskip("panda3d")
pytestmark = pytest.mark.skipif(not find_library("EGL"), reason="needs libegl1 and libegl-mesa0")

CALIBRATION, SCALE, GAMMA = awkward_calibration(), 2.0, 2.2
PLAYER = Path(__file__).parents[2] / "support/panda_player.py"


@pytest.fixture(
    scope="module", params=[("maps", "blend", "zero"), ("mpcdi-2d", "alpha", "nan")], ids=["maps", "mpcdi-2d"]
)
def played(request, tmp_path_factory):
    (kind, blend, misses), folder = request.param, tmp_path_factory.mktemp("played")
    write_formats(folder, [FORMATS[kind]], CALIBRATION, on_plane(SCALE * SIZE, gamma=GAMMA))
    folder /= kind
    if kind != "maps":
        with zipfile.ZipFile(folder / "projectors.mpcdi") as archive:
            archive.extractall(folder)
    write_dots(folder / "dots.png", 0.007)
    files = [
        folder / f"{name}_{end}" for name in CALIBRATION.projectors for end in ("warp.pfm", f"{blend}.png", "out.png")
    ]
    done = subprocess.run([sys.executable, PLAYER, folder / "dots.png", misses, *files], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {name: cv2.imread(str(folder / f"{name}_out.png"), cv2.IMREAD_GRAYSCALE) for name in CALIBRATION.projectors}


def pixels_of(name, xy):
    return opencv_pixels(CALIBRATION.projectors[name], np.c_[SCALE * xy, np.zeros(len(xy))])


def test_content_lands_within_a_third_of_a_pixel(played):
    for name, image in played.items():
        pixels = pixels_of(name, DOTS)
        pixels = pixels[CALIBRATION.projectors[name].lens.contains(pixels, margin=30)]
        errors = [np.linalg.norm(dot_centre(image, pixel, 11) - pixel) for pixel in pixels]
        print(f"{name}: worst {max(errors):.3f} px of {len(errors)} dots")
        assert len(errors) >= 4 and max(errors) < 0.3


def test_overlaps_are_as_bright_as_the_rest_and_the_surroundings_are_black(played):
    xy = np.random.default_rng(0).uniform(-0.6, 0.6, (2000, 2)) * SIZE
    grey = (np.abs(xy / SIZE).max(axis=1) < 0.47) & (np.linalg.norm(xy[:, None] - DOTS, axis=2).min(axis=1) > 0.03)
    light, beams, rim = np.zeros((3, len(xy)))
    for name, image in played.items():
        pixels, lens = pixels_of(name, xy), CALIBRATION.projectors[name].lens
        light += map_coordinates((image / GREY) ** GAMMA, pixels.T[::-1], order=1)
        beams += lens.contains(pixels)
        rim += lens.contains(pixels) & ~lens.contains(pixels, margin=2)
    assert {2, 3} <= set(beams[grey])
    assert light[grey & (beams > 0) & (rim == 0)] == pytest.approx(1, abs=0.06)
    assert not light[np.abs(xy / SIZE).max(axis=1) > 0.53].any()
