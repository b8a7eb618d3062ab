"""The formats by name, and what each of them loses."""

from collections.abc import Callable
from math import isfinite
from pathlib import Path

from embcal_core.calibration import Calibration
from embcal_core.exports.blender import write_blender
from embcal_core.exports.graphics import write_gltf, write_opengl, write_unity
from embcal_core.exports.maps import write_images, write_maps
from embcal_core.exports.mpcdi import write_mpcdi_2d, write_mpcdi_sl
from embcal_core.exports.pinhole import distortion_px, lens_shift_px
from embcal_core.exports.vision import write_opencv, write_ros
from embcal_core.geometry import Lens

CAMERA_FORMATS: dict[str, Callable[[Path, Calibration], None]] = {
    "ros": write_ros,
    "opencv": write_opencv,
    "opengl": write_opengl,
    "gltf": write_gltf,
    "blender": write_blender,
    "unity": write_unity,
}
SURFACE_FORMATS = {"maps": write_maps, "mpcdi-2d": write_mpcdi_2d, "mpcdi-sl": write_mpcdi_sl, "images": write_images}
_PINHOLE_FORMATS = ("opengl", "gltf", "blender", "unity", "mpcdi-sl")


def cannot_hold(format_name: str, calibration: Calibration) -> list[str]:
    """The projectors that this format must leave out: no frustum comes near a fisheye."""
    return [name for name, p in calibration.projectors.items() if p.lens.fisheye and format_name in _PINHOLE_FORMATS]


def describe_losses(calibration: Calibration) -> dict[str, str]:
    """For each format, what it drops and how far that moves a point in the projector that suffers most."""

    def worst(measure: Callable[[Lens], float]) -> str:
        pinholes = {name: each.lens for name, each in calibration.projectors.items() if not each.lens.fisheye}
        pixels, name = max(((measure(lens), name) for name, lens in pinholes.items()), default=(0.0, ""))
        return f"up to {pixels:.2f} px, in {name}" if isfinite(pixels) else f"too wild to measure in {name}'s corners"

    distortion = worst(distortion_px)
    return {
        **dict.fromkeys((*CAMERA_FORMATS, *SURFACE_FORMATS), "keeps distortion and lens shift"),
        **dict.fromkeys(("opengl", "blender", "unity"), f"drops distortion ({distortion})"),
        "gltf": f"drops distortion ({distortion}) and, unless you crop the overscan cameras, "
        f"lens shift ({worst(lens_shift_px)})",
        "mpcdi-sl": f"keeps lens shift; a player that ignores the distortion map drops distortion ({distortion})",
    }
