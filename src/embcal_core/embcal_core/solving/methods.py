"""A solve that starts from nothing, by one of the methods: joint.py is ours, and zhang.py the paper's.

Measurements become rows (model/), which are screened. A method then finds first values (initialisation/), refines them
(adjustment/), grades the result (diagnosis/), and chooses the next pose (advice/).
"""

from dataclasses import replace

import numpy as np

from embcal_core.board import Board
from embcal_core.causes.projector import UndeclaredFisheye
from embcal_core.causes.verdict import Verdict
from embcal_core.errors import EmbcalError, suggest
from embcal_core.resources import reuse_freed_memory
from embcal_core.rig import Rig
from embcal_core.solving.diagnosis.board_checks import with_camera_hint
from embcal_core.solving.diagnosis.fisheyes import is_surely_fisheye, proven_fisheyes, suspected_fisheyes, with_fisheyes
from embcal_core.solving.diagnosis.screening import screen_measurements
from embcal_core.solving.joint import solve_jointly, update_jointly
from embcal_core.solving.kinds import make_rows
from embcal_core.solving.memory import refuse_if_too_large
from embcal_core.solving.model.rows import Measurements
from embcal_core.solving.result import Outcome
from embcal_core.solving.warm_start import WarmStart
from embcal_core.solving.zhang import solve_each_alone

METHODS = ("joint", "zhang")


def check_method(method: str, from_earlier: bool = False) -> None:
    if method not in METHODS:
        raise EmbcalError(f"No method is called '{method}'. {suggest(method, METHODS)}")
    if from_earlier and method != "joint":
        raise EmbcalError("Only the joint method can go on from an earlier calibration. Leave out --method or --from.")


def solve_anew(
    rig: Rig,
    measurements: Measurements,
    pose_names: list[str],
    board: Board | None,
    method: str,
    starts: tuple[WarmStart, ...],
) -> Outcome:
    """A fisheye that the rig does not declare fails by name. The others come from a solve in which it had its model."""
    next_starts: list[WarmStart] = []

    def solve_with(fisheyes: list[int]) -> Outcome:
        declared = with_fisheyes(rig, fisheyes)
        start = next((each for each in starts if each.rig == declared and method == "joint"), None)
        outcome = _solve(declared, measurements, pose_names, board, method, start)
        next_starts.extend(outcome.warm_starts)
        return outcome

    outcome, proven = solve_with([]), []
    if suspects := suspected_fisheyes(rig, outcome.projectors, outcome.verdicts):
        trial = solve_with(suspects)
        if proven := proven_fisheyes(suspects, trial.projectors, trial.verdicts):
            outcome = trial if proven == suspects else solve_with(proven)
    published = {m: each for m, each in outcome.projectors.items() if outcome.verdicts[m].grade != "failed"}
    proven += [m for m, projector in published.items() if is_surely_fisheye(projector)]
    outcome.verdicts |= dict.fromkeys(proven, Verdict.of(UndeclaredFisheye()))
    return replace(outcome, warm_starts=tuple(next_starts))


def _solve(
    rig: Rig,
    measurements: Measurements,
    pose_names: list[str],
    board: Board | None,
    method: str,
    start: WarmStart | None,
) -> Outcome:
    rows = make_rows(rig, measurements, pose_names)
    refuse_if_too_large(rig, rows, method)
    reuse_freed_memory()
    failed, rig_fault = screen_measurements(rig, board, rows)
    rows = rows[~np.isin(rows.projector, list(failed))]
    by_method = solve_jointly if method == "joint" else solve_each_alone
    updated = update_jointly(start, board, rows, pose_names) if start and len(rows) and not rig_fault else None
    outcome = updated or by_method(rig, board if rows.kind.uses_board_file else None, rows, pose_names, rig_fault)
    outcome.verdicts |= failed
    if rows.kind.cameras(rig):
        outcome.verdicts = with_camera_hint(outcome.verdicts)
    elif measurements:
        outcome.scale_source = rows.kind.scale_source(rig, None, rows)
    return outcome
