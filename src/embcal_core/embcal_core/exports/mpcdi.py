"""MPCDI 1.0, level 1, as its reference library reads it: the planar profile `2d`, and `sl` with poses."""

import time
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from scipy.spatial.transform import Rotation

from embcal_core.exports.graphics import euler_degrees
from embcal_core.exports.maps import encode_pfm
from embcal_core.exports.pinhole import window
from embcal_core.files.images import encode_png
from embcal_core.geometry import Array, Lens, Transform
from embcal_core.mapping.grid import at_every_pixel, node_rays
from embcal_core.mapping.rendering import Lit

# The axes of an aircraft (forward, right, down) that faces the board at its first pose, in the world.
_AXES = {"roll": (0, 0, -1), "pitch": (1, 0, 0), "yaw": (0, -1, 0)}
_OPTICAL_FROM_AIRCRAFT = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])


def write_mpcdi_2d(folder: Path, lights: Iterable[Lit]) -> None:
    _write(folder / "projectors.mpcdi", "2d", lights)


def write_mpcdi_sl(folder: Path, lights: Iterable[Lit]) -> None:
    _write(folder / "projectors.mpcdi", "sl", lights)


def _write(path: Path, profile: str, lights: Iterable[Lit]) -> None:
    root = Element("MPCDI", profile=profile, level="1", version="1.0", date=time.strftime("%Y-%m-%d %H:%M:%S"))
    buffer = SubElement(SubElement(root, "display"), "buffer", id="embcal")
    files = SubElement(root, "files")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def stored(name: str, content: bytes) -> dict[str, object]:
            archive.writestr(name, content)
            return {"path": name}

        for lit in lights:
            name, beam = lit.name, lit.beam
            # Version 1 spells Xresolution and version 2 xResolution; readers look for one or the other.
            width, height = map(str, beam.lens.resolution)
            sizes = {"Xresolution": width, "Yresolution": height, "xResolution": width, "yResolution": height}
            region = SubElement(buffer, "region", {"id": name, **sizes}, x="0", y="0", xsize="1", ysize="1")
            fileset = SubElement(files, "fileset", region=name)
            geometry, unit = (beam.points(), "m") if profile == "sl" else (_with_zeros(lit.uv), "2D")
            warp = stored(f"{name}_warp.pfm", encode_pfm(geometry))
            warp |= {"interpolation": "linear", "geometricUnit": unit, "originof3DData": "unknown"}
            _add(fileset, "geometryWarpFile", warp)
            alpha = stored(f"{name}_alpha.png", encode_png(np.round(lit.gain * 255).astype(np.uint8)))
            _add(fileset, "alphaMap", alpha | {"componentDepth": 1, "bitDepth": 8, "gammaEmbedded": lit.gamma})
            if profile == "sl":
                _add_pose(region, beam.lens, beam.surface_from_projector)
                _add(fileset, "distortionMap", stored(f"{name}_distortion.pfm", encode_pfm(_distortion(beam.lens))))
        ElementTree.indent(root)
        archive.writestr("mpcdi.xml", ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _add_pose(region: Element, lens: Lens, pose: Transform) -> None:
    centre, size = window(lens)
    attitude = Rotation.from_matrix(np.array(list(_AXES.values())) @ pose.rotation @ _OPTICAL_FROM_AIRCRAFT)
    angles = np.r_[euler_degrees(attitude, "ZYX"), np.degrees(np.arctan([centre + size / 2, centre - size / 2])).T.flat]
    names = ("yaw", "pitch", "roll", "rightAngle", "leftAngle", "upAngle", "downAngle")
    _add(region, "frustum", dict(zip(names, angles, strict=True)))
    vectors = {"pos": tuple(pose.translation), "yaw": _AXES["yaw"], "pitch": _AXES["pitch"], "roll": _AXES["roll"]}
    _add(region, "coordinateFrame", {name + "xyz"[n]: vectors[name][n] for name in vectors for n in range(3)})


def _distortion(lens: Lens) -> Array:
    """Where each pixel lies in the frustum's undistorted picture, from 0 to 1 rightwards and downwards."""
    centre, size = window(lens)
    return _with_zeros((at_every_pixel(node_rays(lens)[..., :2], lens.resolution) - centre * [1, -1]) / size + 0.5)


def _with_zeros(pairs: Array) -> Array:
    return np.dstack([pairs, np.zeros(pairs.shape[:2], pairs.dtype)])


def _add(parent: Element, name: str, values: Mapping[str, object]) -> None:
    element = SubElement(parent, name)
    for key, value in values.items():
        SubElement(element, key).text = str(value)
