"""What a solve leaves on disk."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from embcal_core.decoding.results import DecodedPose
from embcal_core.errors import EmbcalError
from embcal_core.files.ownership import own_kind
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

    def retire_the_rest() -> None:
        rest = [folder / name for name in RESULT_FILES if not (draft / name).exists() and own_kind(folder / name)]
        if rest and (folder / CALIBRATION_FILE).exists():
            retire(rest)

    with writing_folder(folder, retire_the_rest) as draft:
        if poses:
            write_observations(draft / OBSERVATIONS_FILE, (seen for pose in poses for seen in pose.observations))
        write_calibration(draft / CALIBRATION_FILE, solution.calibration)
        if solution.board:
            write_board(draft / BOARD_FILE, solution.board)
        write_file(draft / REPORT_FILE, render_report(rig, solution.calibration, solution.residuals, poses))


def remove_own(paths: Iterable[Path]) -> None:
    for path in paths:
        if own_kind(path) or (path.is_file() and not path.stat().st_size):
            path.unlink()


def set_aside(paths: Sequence[Path]) -> Path | None:
    """Moves entries of one folder into a new folder within it, and returns that."""
    if not paths:
        return None
    earlier = next(path for n in itertools.count(1) if not (path := paths[0].with_name(f"earlier_{n}")).exists())
    try:
        earlier.mkdir()
        for path in reversed(paths):
            path.rename(earlier / path.name)
    except OSError as error:
        raise EmbcalError(f"{earlier}: cannot be written ({error.strerror}). Choose another --out.") from error
    return earlier


def board_beside(calibration: Path | None) -> Path | None:
    return board if calibration and (board := calibration.with_name(BOARD_FILE)).is_file() else None
