"""What a solve leaves on disk."""

from pathlib import Path

from embcal_core.decoding.results import DecodedPose
from embcal_core.files.writing import write_file
from embcal_core.formats.board_yaml import write_board
from embcal_core.formats.calibration_yaml import write_calibration
from embcal_core.formats.measurements_csv import write_observations
from embcal_core.report.page import render_report
from embcal_core.rig import Rig
from embcal_core.solving.result import Solution

CALIBRATION_FILE, BOARD_FILE, OBSERVATIONS_FILE = "calibration.yaml", "board.yaml", "observations.csv"
REPORT_FILE = "report.html"


def write_results(folder: Path, rig: Rig, solution: Solution, poses: list[DecodedPose]) -> None:
    if poses:
        write_observations(folder / OBSERVATIONS_FILE, (seen for pose in poses for seen in pose.observations))
    write_calibration(folder / CALIBRATION_FILE, solution.calibration)
    if solution.board:
        write_board(folder / BOARD_FILE, solution.board)
    write_file(folder / REPORT_FILE, render_report(rig, solution.calibration, solution.residuals, poses))
