"""Converts a calibration for other tools. Each format goes into DIR/<format>/.

Cameras: ros (camera_info), opencv, opengl, gltf, blender, unity.
With --plane or --mesh also: maps (warp and blend), mpcdi-2d, mpcdi-sl.
With --image too, or when named: images (what each projector must show of that picture).

examples:
  embcal export result/calibration.yaml --out exported
  embcal export result/calibration.yaml --format blender unity --out exported
  embcal export result/calibration.yaml --format mpcdi-2d --plane 1.6x0.9 --out exported
  embcal export result/calibration.yaml --format maps --mesh stage.obj --unit mm --position 0 -0.5 0 --out exported
"""

import argparse
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from embcal_calibration.progress import progress
from embcal_cli.commands.common import add_list, add_out, load_calibration, protect
from embcal_core.calibration import Calibration
from embcal_core.errors import EmbcalError, name_some
from embcal_core.exports.formats import CAMERA_FORMATS, SURFACE_FORMATS, cannot_hold, describe_losses
from embcal_core.exports.maps import light_surface
from embcal_core.files.writing import writing_folder
from embcal_core.mapping.accuracy import describe_errors, surface_errors
from embcal_core.mapping.rendering import Lit
from embcal_core.mapping.surface import Surface, line_grid
from embcal_mapping.options import add_surface, load_pictured, load_surface

_FOR_FISHEYES = "Use ros or opencv, or with a surface maps or mpcdi-2d."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION", help="calibration.yaml, or its folder")
    known = [*CAMERA_FORMATS, *SURFACE_FORMATS]
    add_list(parser, "--format", "FORMAT", "one or more of those above (default: all that can be made)", known)
    add_out(parser, "DIR", "the folder for the exports")
    add_surface(parser, required=False)


def run(args: argparse.Namespace) -> int:
    has_surface = args.plane or args.mesh
    of_surface = [name for name in SURFACE_FORMATS if args.image or name != "images"]
    formats = list(dict.fromkeys(args.format or [*CAMERA_FORMATS, *(of_surface if has_surface or args.image else ())]))
    if (wanting := [name for name in formats if name in SURFACE_FORMATS]) and not has_surface:
        raise EmbcalError(f"{name_some(wanting)}: this describes a surface too. Add --plane WxH or --mesh FILE.")
    protect(args, *(args.out / name for name in formats))
    calibration = _read(args.calibration)
    surface = None
    if has_surface:  # the maps alone need none of the mesh's own pictures
        surface = load_pictured(args) if args.image or "images" in formats else load_surface(args, line_grid())

    left_out = {name: cannot_hold(name, calibration) for name in formats}
    empty = [name for name in formats if len(left_out[name]) == len(calibration.projectors)]
    if empty and args.format:
        raise EmbcalError(f"{name_some(empty)}: cannot hold a fisheye lens. {_FOR_FISHEYES}")

    idle: set[str] = set()
    with writing_folder(args.out) as folder:
        for name in (name for name in formats if name not in empty):
            (folder / name).mkdir()
            held = {key: each for key, each in calibration.projectors.items() if key not in left_out[name]}
            part = replace(calibration, projectors=held)
            if surface and name in SURFACE_FORMATS:
                SURFACE_FORMATS[name](folder / name, _lights(part, surface, args.gamma, name, idle))
            else:
                CAMERA_FORMATS[name](folder / name, part)

    losses = describe_losses(calibration)
    for name in formats:
        said = [] if name in empty else [losses[name]]
        said += [f"cannot hold a fisheye lens, so leaves out {name_some(left_out[name])}"] if left_out[name] else []
        print(f"{args.out / name}: {'; '.join(said)}")
    if surface:
        poses = {name: projector.world_from_projector for name, projector in calibration.projectors.items()}
        print(*filter(None, describe_errors(calibration, surface_errors(calibration, surface, poses))), sep="\n")
    weak = [_with_share(calibration, name) for name, each in calibration.verdicts.items() if each.grade == "weak"]
    for remark, names in (
        ("Left out, since they failed", calibration.failed),
        ("Exported, but weak (see report.html)", weak),
        ("Their maps are black, since they miss the surface", sorted(idle)),
        ("Add --plane or --mesh to get these too", [] if has_surface or args.format else of_surface),
    ):
        if names:
            print(f"{remark}: {name_some(names)}.")
    return 0


def _with_share(calibration: Calibration, name: str) -> str:
    known = calibration.projectors[name].uncertainty
    return f"{name} ({known.share_within_a_pixel:.0%} of its image within a pixel)" if known else name


def _read(path: Path) -> Calibration:
    calibration = load_calibration(path)
    if odd := [name for name in calibration.projectors if not re.fullmatch(r"\w+", name, re.ASCII)]:
        raise EmbcalError(f"{path}: '{odd[0]}' cannot name a file. Use only letters, digits and underscores.")
    return calibration


def _lights(calibration: Calibration, surface: Surface, gamma: float, doing: str, idle: set[str]) -> Iterator[Lit]:
    """Shows progress, and adds to `idle` the projectors that miss the surface."""
    for lit in progress(light_surface(calibration, surface, gamma), doing, len(calibration.projectors)):
        if not lit.gain.any():
            idle.add(lit.name)
        yield lit
    if len(idle) == len(calibration.projectors):
        raise EmbcalError("No projector reaches the surface. Check --position, --rotation and --unit.")
