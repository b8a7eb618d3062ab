"""Warp and blend maps and MPCDI, read back with OpenCV's PFM and PNG decoders."""

import zipfile
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import map_coordinates
from support.awkward_rig import awkward_calibration, opencv_pixels, points_in_view
from support.shows import on_plane

from embcal_core.exports.formats import FORMATS, write_formats

CALIBRATION = awkward_calibration()
SIZE, GAMMA = (1.6, 0.6), 2.4
UV = np.random.default_rng(0).uniform(0.03, 0.97, (400, 2))
POINTS = np.c_[(UV - 0.5) * [SIZE[0], -SIZE[1]], np.zeros(len(UV))]
each_projector = pytest.mark.parametrize("name", CALIBRATION.projectors)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    write_formats(folder, FORMATS.values(), CALIBRATION, on_plane(SIZE, gamma=GAMMA))
    return folder


def decode(content):
    image = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    return np.atleast_3d(image)[..., ::-1].astype(float)


def sample(image, name, points):
    """The image's values where the points fall in a projector, and which of them fall well inside it."""
    projector = CALIBRATION.projectors[name]
    pixels = opencv_pixels(projector, points)
    values = np.stack([map_coordinates(layer, pixels.T[::-1], order=1) for layer in np.moveaxis(image, 2, 0)], axis=1)
    inside = projector.lens.contains(pixels, margin=1)
    assert inside.sum() > 40
    return values, inside


def assert_light_adds_to_one(gains, gamma, tolerance):
    values, inside = zip(*(sample(gain, name, POINTS) for name, gain in gains.items()), strict=True)
    light, beams = sum(value[:, 0] ** gamma for value in values), np.sum(inside, axis=0)
    assert (beams == 3).any() and (beams == 1).any()
    assert_allclose(light[beams > 0], 1, atol=tolerance)


def read_mpcdi(folder, profile):
    """By projector: its region, its file set, and the maps that this names."""
    with zipfile.ZipFile(folder / f"mpcdi-{profile}" / "projectors.mpcdi") as archive:
        root = ElementTree.fromstring(archive.read("mpcdi.xml"))
        assert [root.get(key) for key in ("profile", "version", "level")] == [profile, "1.0", "1"]
        found = {}
        for region in root.iterfind("display/buffer/region"):
            files = root.find(f"files/fileset[@region='{region.get('id')}']")
            found[region.get("id")] = region, files, {f.tag: decode(archive.read(f.findtext("path"))) for f in files}
    return found


@each_projector
def test_warp_map(exported, name):
    warp = decode((exported / "maps" / f"{name}_warp.pfm").read_bytes())
    values, inside = sample(warp, name, POINTS)
    assert_allclose(values[inside], np.c_[UV, np.ones(len(UV))][inside], atol=5e-5)
    assert (warp[..., 2] == 0).any() and not warp[warp[..., 2] == 0].any()


def test_blend_maps(exported):
    gains = {n: decode((exported / "maps" / f"{n}_blend.png").read_bytes()) / 65535 for n in CALIBRATION.projectors}
    assert_light_adds_to_one(gains, GAMMA, 0.02)


@each_projector
def test_mpcdi_2d(exported, name):
    region, files, maps = read_mpcdi(exported, "2d")[name]
    assert (int(region.get("Xresolution")), int(region.get("Yresolution"))) == maps["alphaMap"].shape[1::-1]
    assert files.findtext("geometryWarpFile/geometricUnit") == "2D"
    values, inside = sample(maps["geometryWarpFile"], name, POINTS)
    x, y, width, height = (float(region.get(key)) for key in ("x", "y", "xsize", "ysize"))
    assert_allclose(values[inside, :2] * [width, height] + [x, y], UV[inside], atol=5e-5)


@pytest.mark.parametrize("profile", ["2d", "sl"])
def test_mpcdi_alpha(exported, profile):
    found = read_mpcdi(exported, profile)
    gamma = float(found["table"][1].findtext("alphaMap/gammaEmbedded"))
    assert_light_adds_to_one({name: maps["alphaMap"] / 255 for name, (_, _, maps) in found.items()}, gamma, 0.03)


def through_frustum(region, points):
    """From 0 to 1 rightwards and downwards. The projector is flown like an aircraft: yaw, then pitch, then roll."""
    position, down, right, forward = (
        np.array([float(region.findtext(f"coordinateFrame/{key}{axis}")) for axis in "xyz"])
        for key in ("pos", "yaw", "pitch", "roll")
    )
    angles = {element.tag: np.radians(float(element.text)) for element in region.find("frustum")}

    def turned(a, b, angle):
        return a * np.cos(angle) + b * np.sin(angle), b * np.cos(angle) - a * np.sin(angle)

    forward, right = turned(forward, right, angles["yaw"])  # nose to the right
    down, forward = turned(down, forward, angles["pitch"])  # nose up
    right, down = turned(right, down, angles["roll"])  # right wing down
    x, y, z = np.array([right, -down, forward]) @ (points - position).T
    assert (z > 0).all()
    left, right, up, down = (np.tan(angles[f"{side}Angle"]) for side in ("left", "right", "up", "down"))
    return np.c_[(x / z - left) / (right - left), (up - y / z) / (up - down)]


@each_projector
def test_mpcdi_sl(exported, name):
    region, _, maps = read_mpcdi(exported, "sl")[name]
    projector = CALIBRATION.projectors[name]
    points = points_in_view(projector)
    undistorted = through_frustum(region, points)
    assert_allclose(undistorted * projector.lens.resolution - 0.5, opencv_pixels(projector, points, False), atol=1e-6)
    values, inside = sample(maps["distortionMap"], name, points)
    assert_allclose(values[inside, :2], undistorted[inside], atol=5e-5)
    values, inside = sample(maps["geometryWarpFile"], name, POINTS)
    assert_allclose(values[inside], POINTS[inside], atol=5e-5)
