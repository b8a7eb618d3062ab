"""Shows patterns and images on the projectors that are plugged into this host."""

import argparse
import sys

from embcal_core.formats.rig_yaml import read_rig
from embcal_projector.glfw_displays import open_displays
from embcal_projector.nodes import serve
from embcal_projector.outputs import refuse_part_of_an_output
from embcal_ros.process import Ros, check_names, device_parser, run_nodes


def _serve(ros: Ros, args: argparse.Namespace) -> None:
    rig = read_rig(args.rig)
    check_names(args, rig.projector_names)
    refuse_part_of_an_output(rig, args.names)
    serve(ros, rig, args.names, open_displays([rig.projector(name) for name in args.names]))


def main() -> int:
    return run_nodes(device_parser(__doc__), _serve)


if __name__ == "__main__":
    sys.exit(main())
