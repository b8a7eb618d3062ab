"""Measures where rays cross the board's face, from some 35 positions of one projector, for 'embcal board fit'.

Glue the sheet from 'embcal board print' on the board, and point an external colour camera at it. The pairs are
saved after each position; the same command again goes on from them.

examples:
  embcal board measure rig.yaml --camera /dev/video0 --out pairs.csv
  embcal board measure rig.yaml --photos tethered --projector left --bars-mm 199.6x150.2 --out pairs.csv
"""

import argparse
import dataclasses
import shlex
from contextlib import closing
from pathlib import Path

import numpy as np

from embcal_cli.commands.common import add_rig
from embcal_cli.commands.live_arguments import add_live
from embcal_cli.commands.one_projector import add_projector, chosen_projector
from embcal_cli.operator.external_camera import ExternalCamera, FolderCamera, LiveCamera
from embcal_core.errors import EmbcalError
from embcal_core.files.text import parse_size
from embcal_core.files.writing import check_writable
from embcal_core.formats.measurements_csv import read_pairs
from embcal_core.formats.rig_yaml import read_rig
from embcal_core.measuring.checkerboard import Checkerboard
from embcal_core.measuring.printing import bars_mm
from embcal_core.measuring.sheet import design_sheet

_MAX_STRETCH = 0.02  # beyond it, the holes leave their squares


def configure(parser: argparse.ArgumentParser) -> None:
    add_rig(parser)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--camera", metavar="DEVICE", help="the external camera's number or path, for OpenCV")
    source.add_argument(
        "--photos", type=Path, metavar="DIR", help="the folder where its photos arrive as you take them"
    )
    add_projector(parser)
    parser.add_argument("--bars-mm", metavar="WxH", help="the sheet's scale bars as you measure them")
    parser.add_argument("--out", type=Path, required=True, metavar="PAIRS.csv", help="added to, if it is there")
    add_live(parser)


def run(args: argparse.Namespace) -> int:
    rig = read_rig(args.rig)
    projector, sheet = chosen_projector(args, rig), as_printed(design_sheet(rig), args.bars_mm)
    check_writable(args.out)
    pairs = read_pairs(args.out, rig) if args.out.exists() else []
    if pairs:
        print(f"Going on from the {len(pairs)} pairs in {args.out}.")
    camera: ExternalCamera = FolderCamera(args.photos) if args.photos else LiveCamera(args.camera)

    from embcal_cli.operator.board_measuring import Bench, guide
    from embcal_cli.operator.client import open_rig

    with closing(camera), open_rig(args.rig, args.room, args.attach) as live:
        guide(Bench(live, projector, camera, sheet), args.out, pairs)
    if not pairs:
        raise EmbcalError("No pair was measured, so nothing was written.")
    print(f"\nNext: embcal board fit {shlex.join([str(args.rig), str(args.out)])} --out board.yaml")
    return 0


def as_printed(sheet: Checkerboard, bars: str | None) -> Checkerboard:
    """The sheet at its measured size. Printers stretch it, and it sets the scale of every later calibration."""
    if bars is None:
        return sheet
    lengths = np.array(parse_size(bars))
    if len(lengths) != 2 or (np.abs(lengths / bars_mm(sheet) - 1) > _MAX_STRETCH).any():
        raise EmbcalError(
            "--bars-mm should be within 2 % of {:.0f}x{:.0f}. Write it so, or print the sheet again at 100 %.".format(
                *bars_mm(sheet)
            )
        )
    side, centre = (tuple((size * lengths / bars_mm(sheet)).tolist()) for size in (sheet.square_mm, sheet.centre_mm))
    return dataclasses.replace(sheet, square_mm=side, centre_mm=centre)
