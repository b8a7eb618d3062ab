"""Arguments that the commands share."""

import argparse
from pathlib import Path

from embcal_core.board import Board
from embcal_core.calibration import Calibration
from embcal_core.errors import EmbcalError
from embcal_core.files.writing import check_writable, refuse_to_overwrite
from embcal_core.formats.board_yaml import read_board
from embcal_core.formats.calibration_yaml import read_calibration
from embcal_core.rig import Rig


def add_rig(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path, metavar="RIG", help="the rig file")


def add_out(parser: argparse.ArgumentParser, metavar: str, what: str) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar=metavar, help=what)
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result there")


def add_board(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--board", type=Path, metavar="BOARD.yaml", help="from 'board fit', or from an earlier solve")


def load_board(args: argparse.Namespace, rig: Rig) -> Board | None:
    return read_board(args.board, rig) if args.board else None


def load_calibration(path: Path) -> Calibration:
    """Reads the file, or the one in that folder. Refuses one with no calibrated projector."""
    path = path / "calibration.yaml" if path.is_dir() else path
    calibration = read_calibration(path)
    if not calibration.projectors:
        raise EmbcalError(f"{path}: no projector is calibrated. Follow the advice in report.html, and solve again.")
    return calibration


def protect(args: argparse.Namespace, *paths: Path) -> None:
    """Refuses, before any work, to write over an input or an earlier result. A board file may be refined in place."""
    inputs = [given for key, given in vars(args).items() if isinstance(given, Path) and key not in ("out", "board")]
    for path in paths:
        check_writable(path)
        if lost := [given for given in inputs if given.exists() and given.resolve().is_relative_to(path.resolve())]:
            raise EmbcalError(f"{lost[0]}: this input lies where the result would go. Choose another --out.")
    if not args.overwrite:
        refuse_to_overwrite(paths)
