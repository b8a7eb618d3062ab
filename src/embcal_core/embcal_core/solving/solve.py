"""The solver's entry point. docs/solving.md gives the cost function, the unknowns and the priors.

Measurements become rows (model/), which are screened. Each method then finds first values (initialisation/), refines
them (adjustment/), and grades the result (diagnosis/). joint.py is our method, and zhang.py the paper's.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from embcal_core.board import Board
from embcal_core.calibration import Calibration
from embcal_core.errors import EmbcalError, suggest
from embcal_core.resources import one_blas_thread
from embcal_core.rig import Rig
from embcal_core.solving.diagnosis.fisheyes import (
    UNDECLARED,
    is_surely_fisheye,
    proven_fisheyes,
    suspected_fisheyes,
    with_fisheyes,
)
from embcal_core.solving.diagnosis.rig_checks import with_camera_hint
from embcal_core.solving.diagnosis.screening import (
    screen_measurements,
)
from embcal_core.solving.joint import solve_jointly, update_jointly
from embcal_core.solving.memory import refuse_if_too_large
from embcal_core.solving.model.rows import Measurements, make_rows, order_poses
from embcal_core.solving.recalibration.recalibrate import recalibrate
from embcal_core.solving.result import Outcome, Solution, named_solution, world_note
from embcal_core.solving.warm_start import WarmStart
from embcal_core.solving.zhang import solve_each_alone

METHODS = ("joint", "zhang")


def solve(
    rig: Rig,
    measurements: Measurements,
    board: Board | None = None,
    method: str = "joint",
    *,
    earlier: Calibration | None = None,
    first_pose: str | None = None,
    start: Solution | None = None,
) -> Solution:
    """Poor data raise no error: projectors fail, each with its verdict. The same input always gives the same result.

    An `earlier` calibration keeps its world and its unchanged projectors. Otherwise the world is the first usable pose,
    with a warning if that is not `first_pose`, which may have given no measurement at all.

    `start` is a solution of the same run with other poses, usually one fewer. Where it can serve, it saves most of the
    work, and the result differs from a whole solve's by a fraction of its predicted error. It is not changed.
    """
    if method not in METHODS:
        raise EmbcalError(f"No method is called '{method}'. {suggest(method, METHODS)}")
    if earlier and method != "joint":
        raise EmbcalError("Only the joint method can go on from an earlier calibration. Leave out --method or --from.")
    pose_names = order_poses(measurements)
    warm_starts: list[WarmStart] = []

    def solve_for(declared: Rig) -> Outcome:
        starts = (each for each in start.warm_starts if each.rig == declared) if start and method == "joint" else ()
        outcome = _solve(declared, measurements, pose_names, board, method, next(iter(starts), None))
        warm_starts.extend(filter(None, [outcome.warm_start]))
        return outcome

    with one_blas_thread(), np.errstate(all="ignore"):  # wild trial steps overflow, and are then turned down
        if earlier:
            return recalibrate(rig, measurements, pose_names, board, earlier)
        outcome = _without_undeclared_fisheyes(rig, solve_for)
    if outcome.poses and any(verdict.grade != "failed" for verdict in outcome.verdicts.values()):
        outcome.notes.append(world_note(pose_names[min(outcome.poses)], pose_names, first_pose))
    return replace(named_solution(rig, measurements, pose_names, method, outcome), warm_starts=tuple(warm_starts))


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
    # A doubt is a verdict on the whole rig, which keeps every projector from being good.
    failed, doubt = screen_measurements(rig, board, rows)
    rows = rows[~np.isin(rows.projector, list(failed))]
    by_method = solve_jointly if method == "joint" else solve_each_alone
    updated = update_jointly(start, board, rows, pose_names) if start and len(rows) and not doubt else None
    outcome = updated or by_method(rig, board if rows.has_bearings else None, rows, pose_names, doubt)
    outcome.verdicts |= failed
    if rows.has_bearings:
        outcome.verdicts = with_camera_hint(outcome.verdicts)
    elif measurements:
        outcome.scale_source = "points"
    return outcome


def _without_undeclared_fisheyes(rig: Rig, solve_for: Callable[[Rig], Outcome]) -> Outcome:
    """Those fail by name. The other projectors come from a solve in which they had the right model."""
    outcome, proven = solve_for(rig), []
    if suspects := suspected_fisheyes(rig, outcome.projectors, outcome.verdicts):
        trial = solve_for(with_fisheyes(rig, suspects))
        if proven := proven_fisheyes(suspects, trial.projectors, trial.verdicts):
            outcome = trial if proven == suspects else solve_for(with_fisheyes(rig, proven))
    published = {m: each for m, each in outcome.projectors.items() if outcome.verdicts[m].grade != "failed"}
    proven += [m for m, projector in published.items() if is_surely_fisheye(projector)]
    outcome.verdicts |= dict.fromkeys(proven, UNDECLARED)
    return outcome
