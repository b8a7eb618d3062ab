"""Runs projector nodes on the displays of a simulated room."""

import argparse
import sys
from pathlib import Path

from embcal_core.rig import Rig
from embcal_projector.nodes import serve
from embcal_ros.process import Ros, node_parser, run_device_nodes
from embcal_sim.live.room import Room


def _serve(ros: Ros, rig: Rig, args: argparse.Namespace) -> None:
    serve(ros, rig, args.names, Room(args.room).open_displays(args.names))


def main() -> int:
    parser = node_parser(__doc__)
    parser.add_argument("--room", type=Path, required=True, metavar="DIR", help="the room's folder")
    return run_device_nodes(parser, lambda rig: rig.projector_names, _serve)


if __name__ == "__main__":
    sys.exit(main())
