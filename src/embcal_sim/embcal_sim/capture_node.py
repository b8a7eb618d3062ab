"""Runs capture nodes on the cameras of a simulated room."""

import argparse
import sys
from pathlib import Path

from embcal_capture.nodes import serve
from embcal_core.formats.rig_yaml import read_rig
from embcal_ros.process import Ros, check_names, device_parser, run_nodes
from embcal_sim.live.room import Room


def _serve(ros: Ros, args: argparse.Namespace) -> None:
    rig = read_rig(args.rig)
    check_names(args, rig.camera_names)
    serve(ros, rig, args.names, Room(args.room).open_camera)


def main() -> int:
    parser = device_parser(__doc__)
    parser.add_argument("--room", type=Path, required=True, metavar="DIR", help="the room's folder")
    return run_nodes(parser, _serve)


if __name__ == "__main__":
    sys.exit(main())
