"""Carries the solved cameras from one calibration to the next."""

import hashlib
from dataclasses import replace

import numpy as np

from embcal_core.board import Board, SolvedCameras
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.adjustment.normal_equations import triangular_root
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.priors import scale_source
from embcal_core.solving.model.rows import Rows

_REMEMBERED_POSES = 1000  # bounds the size of board.yaml


def fingerprints(rows: Rows) -> tuple[str, ...]:
    """A hash of each pose, by which to know it again. It is coarse, so that a CSV's rounding does not change it."""
    firsts = np.unique(rows.pose, return_index=True)[1]
    return tuple(hashlib.sha256(repr(np.rint(rows.pixels[n]).tolist()).encode()).hexdigest()[:12] for n in firsts)


def holds_these_poses(board: Board | None, rows: Rows) -> bool:
    return bool(board and board.solved and set(board.solved.fingerprints) & set(fingerprints(rows)))


def at_half_weight(board: Board) -> Board:
    """For a board file that was solved from these very poses, which would otherwise count twice."""
    assert board.solved
    return replace(board, solved=replace(board.solved, covariance_root=board.solved.covariance_root * np.sqrt(2)))


def refined_board(rig: Rig, board: Board | None, fit: BundleFit, rows: Rows) -> Board:
    """The board file for the next run: this fit's cameras, with their covariance."""
    cameras = fit.state.cameras
    # Lenses and glue creep, so no run of solves may make the cameras ever more certain.
    creep = np.zeros_like(cameras)
    creep[:, op.FOCAL], creep[:, op.POSITION], creep[:, op.ROTATION] = 5e-5, 5e-6, 2e-5
    root = np.hstack([fit.camera_root, np.diag(creep.ravel())])
    seen = (*(board.solved.fingerprints if board and board.solved else ()), *fingerprints(rows))[-_REMEMBERED_POSES:]
    noise = float(np.median(fit.problem.noise.camera))
    solved = SolvedCameras(cameras, triangular_root(root), noise, scale_source(rig, board), seen)
    return Board(rig.cameras, board.measured if board else {}, solved)
