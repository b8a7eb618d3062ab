"""Publishes the frames of the cameras that are plugged into this host."""

import argparse
import sys

from embcal_capture.backends import open_cameras
from embcal_capture.nodes import serve
from embcal_core.rig import Rig
from embcal_ros.process import Ros, node_parser, run_device_nodes


def _serve(ros: Ros, rig: Rig, args: argparse.Namespace) -> None:
    serve(ros, rig, args.names, open_cameras(rig, args.names).pop)


def main() -> int:
    return run_device_nodes(node_parser(__doc__), lambda rig: rig.camera_names, _serve)


if __name__ == "__main__":
    sys.exit(main())
