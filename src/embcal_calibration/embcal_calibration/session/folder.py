"""The folder of a live run."""

import fcntl
import itertools
import os
from pathlib import Path

from embcal_calibration.bags.decoding import BAG_FOLDER
from embcal_calibration.results.files import BOARD_FILE, CALIBRATION_FILE, OBSERVATIONS_FILE, REPORT_FILE
from embcal_core.errors import EmbcalError

RESULT_FILES = (CALIBRATION_FILE, BOARD_FILE, OBSERVATIONS_FILE, REPORT_FILE)


def earlier_work(folder: Path) -> list[Path]:
    return [folder / name for name in (BAG_FOLDER, *RESULT_FILES) if (folder / name).exists()]


def set_aside(folder: Path) -> Path | None:
    """Moves a folder's recording and results into a new folder within it. A recording is never deleted."""
    if not (paths := earlier_work(folder)):
        return None
    earlier = next(path for n in itertools.count(1) if not (path := folder / f"earlier_{n}").exists())
    try:
        earlier.mkdir()
        for path in reversed(paths):
            path.rename(earlier / path.name)
    except OSError as error:
        raise EmbcalError(f"{earlier}: cannot be written ({error.strerror}). Choose another --out.") from error
    return earlier


def lock(folder: Path) -> int:
    """Locks the folder against other runs, until the descriptor is closed or this process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        fcntl.flock(descriptor := os.open(folder, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
        return descriptor
    except BlockingIOError as error:
        raise EmbcalError(f"{folder}: another calibration node works here. Stop it, or pass --attach.") from error
    except OSError as error:
        raise EmbcalError(f"{folder}: cannot be written ({error.strerror}). Choose another --out.") from error
