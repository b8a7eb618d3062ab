"""Shows patterns and images on the projectors that are plugged into this host."""

import argparse
import sys

from embcal_core.rig import Rig
from embcal_projector.glfw_displays import open_displays
from embcal_projector.nodes import serve
from embcal_projector.outputs import refuse_part_of_an_output
from embcal_ros.process import Ros, node_parser, run_device_nodes


def _serve(ros: Ros, rig: Rig, args: argparse.Namespace) -> None:
    refuse_part_of_an_output(rig, args.names)
    serve(ros, rig, args.names, open_displays([rig.projector(name) for name in args.names]))


def main() -> int:
    return run_device_nodes(node_parser(__doc__), lambda rig: rig.projector_names, _serve)


if __name__ == "__main__":
    sys.exit(main())
