"""Publishes the frames of the cameras that are plugged into this host."""

import argparse
import sys

from embcal_capture.backends import open_cameras
from embcal_capture.nodes import serve
from embcal_core.formats.rig_yaml import read_rig
from embcal_ros.process import Ros, check_names, device_parser, run_nodes


def _serve(ros: Ros, args: argparse.Namespace) -> None:
    rig = read_rig(args.rig)
    check_names(args, rig.camera_names)
    serve(ros, rig, args.names, open_cameras(rig, args.names).pop)


def main() -> int:
    return run_nodes(device_parser(__doc__), _serve)


if __name__ == "__main__":
    sys.exit(main())
