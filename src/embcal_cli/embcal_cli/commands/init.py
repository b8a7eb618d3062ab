"""Writes a commented rig from the video outputs and cameras of this computer.

What cannot be found, such as where the holes are drilled, gets a usual value and is marked CHECK.

examples:
  embcal init
  embcal init --host pi0 --out pi0.yaml
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from embcal_capture.pi_camera import find_pi_cameras
from embcal_capture.v4l2_camera import find_v4l2_cameras, nearest_resolution
from embcal_cli.commands.common import protect_file
from embcal_cli.rig_template import FoundCamera, rig_template
from embcal_core.errors import EmbcalError
from embcal_core.files.documents import expect_kind
from embcal_core.files.writing import write_file, writing_file
from embcal_projector.outputs import find_outputs

T = TypeVar("T")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="", metavar="NAME", help="this computer's name in a rig of several")
    parser.add_argument("--out", type=Path, default=Path("rig.yaml"), metavar="RIG", help="default: rig.yaml")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier rig there")


def run(args: argparse.Namespace) -> int:
    protect_file(args, lambda path: expect_kind(path, "a rig"))
    outputs = _look_for("Outputs", find_outputs, lambda output: "{} ({}×{})".format(output.name, *output.resolution))
    cameras = _look_for("Raspberry Pi cameras", _pi_cameras, lambda camera: f"{camera.device} ({camera.model})")
    cameras += _look_for("USB cameras", _usb_cameras, lambda camera: camera.device)
    with writing_file(args.out) as file:
        write_file(file, rig_template(cameras, outputs, args.host))
    print(f"Wrote {args.out}. Correct the lines marked CHECK, above all the cameras' positions.")
    return 0


def _look_for(what: str, find: Callable[[], list[T]], describe: Callable[[T], str]) -> list[T]:
    try:
        found = find()
    except EmbcalError as error:
        print(f"{what}: none. {error}")
        return []
    print(f"{what}: {', '.join(map(describe, found)) or 'none'}.")
    return found


def _pi_cameras() -> list[FoundCamera]:
    return [FoundCamera("picamera2", device, model) for device, model in find_pi_cameras().items()]


def _usb_cameras() -> list[FoundCamera]:
    return [FoundCamera("v4l2", device, "USB camera", _usb_resolution(device)) for device in find_v4l2_cameras()]


def _usb_resolution(device: str) -> tuple[int, int] | None:
    try:
        return nearest_resolution(device, (1280, 720))
    except EmbcalError as error:
        print(error)
        return None
