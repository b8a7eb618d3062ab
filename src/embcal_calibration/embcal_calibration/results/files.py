"""What a solve leaves on disk."""

from collections.abc import Callable
from pathlib import Path

from embcal_core.decoding.results import DecodedPose
from embcal_core.files.manifest import Owner, read_manifest
from embcal_core.files.writing import write_file, writing_folder
from embcal_core.formats.board_yaml import write_board
from embcal_core.formats.calibration_yaml import write_calibration
from embcal_core.formats.measurements_csv import write_observations
from embcal_core.report.page import render_report
from embcal_core.rig import Rig
from embcal_core.solving.result import Solution

CALIBRATION_FILE, BOARD_FILE, OBSERVATIONS_FILE = "calibration.yaml", "board.yaml", "observations.csv"
REPORT_FILE = "report.html"
FROM_FILE = "from.yaml"  # in the folder of a live run: the calibration from which it went on
RESULT_FILES = (CALIBRATION_FILE, BOARD_FILE, OBSERVATIONS_FILE, REPORT_FILE)


def write_results(
    folder: Path, rig: Rig, solution: Solution, poses: list[DecodedPose], retire: Callable[[list[Path]], object]
) -> None:
    """All of the files or none. `retire` is given those of an earlier solve that this one does not replace."""
    solved_before = (folder / CALIBRATION_FILE).exists()
    with writing_folder(folder) as draft:
        if poses:
            write_observations(draft / OBSERVATIONS_FILE, (seen for pose in poses for seen in pose.observations))
        write_calibration(draft / CALIBRATION_FILE, solution.calibration)
        if solution.board:
            write_board(draft / BOARD_FILE, solution.board)
        write_file(draft / REPORT_FILE, render_report(rig, solution.calibration, solution.residuals, poses))
        rest = [folder / name for name in RESULT_FILES if not (draft / name).exists()]
    manifest = read_manifest(folder)
    if solved_before and (rest := [path for path in rest if manifest.owner(path) in (Owner.EMBCAL, Owner.UNKNOWN)]):
        retire(rest)


def board_beside(calibration: Path | None) -> Path | None:
    return board if calibration and (board := calibration.with_name(BOARD_FILE)).is_file() else None
