"""Publishes a saved calibration as CameraInfo, /tf_static and one calibration message, until Ctrl-C.

examples:
  embcal publish stage/calibration.yaml
  embcal publish stage --ros-args -r __ns:=/stage -p frame_prefix:=stage/ -p parent_frame:=map
"""

import argparse
from pathlib import Path

from embcal_cli.commands.common import load_calibration
from embcal_core.errors import name_some


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION", help="calibration.yaml, or its folder")


def run(args: argparse.Namespace) -> int:
    from embcal_calibration.node.saved import publish_saved
    from embcal_ros.process import Ros

    calibration = load_calibration(args.calibration)
    with Ros() as ros:
        ros.stop_on_signals()
        publish_saved(ros, calibration)
        print(f"Publishing {name_some(calibration.projectors)}. Ctrl-C stops it.", flush=True)
        ros.wait()
    return 0
