"""Makes a board file from measured pairs: a RANSAC homography per camera, from its pixels to the board's face.

Give the file to 'embcal solve' or 'embcal align' as --board.

examples:
  embcal board fit rig.yaml pairs.csv --out board.yaml
"""

import argparse

from embcal_cli.commands.common import add_out, add_rig, file_or_its_folder, protect_file
from embcal_core.errors import EmbcalError
from embcal_core.files.documents import expect_kind
from embcal_core.files.writing import writing_file
from embcal_core.formats.board_yaml import write_board
from embcal_core.formats.measurements_csv import read_pairs
from embcal_core.formats.rig_yaml import read_rig
from embcal_core.measuring.board_fit import fit_board


def configure(parser: argparse.ArgumentParser) -> None:
    add_rig(parser)
    parser.add_argument(
        "pairs", type=file_or_its_folder("pairs.csv"), metavar="PAIRS.csv", help="from 'embcal board measure'"
    )
    add_out(parser, "BOARD.yaml", "the board file to write")


def run(args: argparse.Namespace) -> int:
    protect_file(args, lambda path: expect_kind(path, "a board file"))
    rig = read_rig(args.rig)
    pairs = read_pairs(args.pairs, rig)
    try:
        board = fit_board(rig, pairs)
    except EmbcalError as error:
        raise EmbcalError(f"{args.pairs}: {error}") from error
    with writing_file(args.out) as file:
        write_board(file, board)
    for name, camera in board.measured.items():
        given = sum(pair.camera == name for pair in pairs)
        print(f"{name}: {len(camera.pairs)} of {given} pairs agree, with {camera.noise_mm:.3f} mm of noise")
    print(f"Wrote {args.out}")
    return 0
