"""The joint solve: fit everything, set aside the projectors at fault, and fit again until none is."""

from dataclasses import dataclass, replace

import numpy as np

from embcal_core.board import Board
from embcal_core.calibration import Verdict
from embcal_core.rig import Rig
from embcal_core.solving import doubts, faults, reuse
from embcal_core.solving.adjust import Fit, adjust_finely, adjust_roughly, with_ripple
from embcal_core.solving.bumps import Bump, confirmed, count_to_come, rejoin_placements, split_placements
from embcal_core.solving.coverage import Coverage
from embcal_core.solving.disputes import with_disputes_settled
from embcal_core.solving.faults import Verdicts
from embcal_core.solving.links import MIN_POSES, groups
from embcal_core.solving.movement import find_bumps
from embcal_core.solving.outcome import Outcome, poses_of, residuals_of
from embcal_core.solving.priors import scale_source
from embcal_core.solving.publishing import publish
from embcal_core.solving.rows import Rows, resolutions
from embcal_core.solving.site_terms import lay_out_site
from embcal_core.solving.start import find_start
from embcal_core.solving.verdicts import judge, with_motion
from embcal_core.solving.zhang import start_from_points

_USELESS = 0.005  # a predicted error that fails, in image widths
_FEW = 4  # projectors, among which one that was bumped can drag the fit far enough to frame another
_MOST_BUMPS = 2  # of one projector. With more it is loose, and may well move again.


@dataclass(frozen=True, eq=False)
class _Attempt:
    fit: Fit
    board: Board | None  # as used
    doubt: Verdict | None
    bumps: list[Bump]

    @property
    def needs_tilt(self) -> bool:
        return not (self.board and self.board.solved)


def solve_jointly(rig: Rig, board: Board | None, rows: Rows, pose_names: list[str], doubt: Verdict | None) -> Outcome:
    repeated = reuse.has_seen(board, rows)
    prior = reuse.discounted(board) if board and repeated else board
    failed: Verdicts = {}
    bumps: list[Bump] = []
    tried: set[tuple[int, int]] = set()
    while True:
        bumps = [bump for bump in bumps if bump.projector not in failed]
        group, *others = _groups(rig, rows[~np.isin(rows.projector, list(failed))], bumps, len(pose_names))
        if unplaced := faults.unplaced_since_bump(rig, pose_names, bumps, group):
            failed |= unplaced
            continue
        if len(group.poses) < (1 if prior and prior.solved else MIN_POSES):
            failed |= dict.fromkeys(group.projectors.tolist(), doubts.too_few_poses(group))
            return Outcome(faults.left_out(rig, rows, others) | failed, board=board)
        attempt = _fit_unless_board_changed(rig, prior, group, bumps, len(pose_names))
        bumps, suspected = confirmed(attempt.fit, bumps), _suspected_bumps(rig, attempt)
        untried = [bump for bump in suspected if (bump.projector, bump.pose) not in tried]
        tried |= {(bump.projector, bump.pose) for bump in untried}
        loose = [bump for bump in untried if sum(b.projector == bump.projector for b in bumps) >= _MOST_BUMPS]
        if not loose and (untried or len(bumps) < len(attempt.bumps)):
            bumps += untried
            continue
        found = faults.loose(rig, pose_names, loose) | faults.unplaced_since_bump(
            rig, pose_names, suspected, attempt.fit.rows
        )
        if found := found | _faults(rig, attempt):
            failed |= found
        else:
            break

    outcome = _conclude(rig, replace(attempt, doubt=attempt.doubt or doubt, bumps=bumps), pose_names)
    trusted = any(each.grade != "failed" and each.cause != "degenerate_poses" for each in outcome.verdicts.values())
    outcome.verdicts, outcome.board = faults.left_out(rig, rows, others) | failed | outcome.verdicts, board
    if repeated and attempt.board:
        outcome.notes.append(
            "The board file was made from these same poses. It was given half its weight, and is not updated."
        )
    elif rows.has_bearings and trusted:
        outcome.board = reuse.refined(rig, attempt.board, attempt.fit, rows)
    return outcome


def _groups(rig: Rig, rows: Rows, bumps: list[Bump], pose_count: int) -> list[Rows]:
    """At least one. A projector links no pose before its bump to one after."""
    _, placements = split_placements(rig, rows, count_to_come(bumps, len(rig.projectors), pose_count))
    return [rows[np.isin(rows.source, group.source)] for group in groups(placements)] or [rows[:0]]


def _fit_unless_board_changed(
    rig: Rig, board: Board | None, rows: Rows, bumps: list[Bump], pose_count: int
) -> _Attempt:
    attempt = _fit(rig, board, rows, bumps, pose_count)
    if not (change := board and reuse.changes(rig, board, attempt.fit)):
        return attempt
    anew = len(rows.poses) >= MIN_POSES
    attempt = _fit(rig, None, rows, bumps, pose_count) if anew else attempt
    return replace(attempt, doubt=doubts.board_changed(change, anew))


def _fit(rig: Rig, board: Board | None, rows: Rows, bumps: list[Bump], pose_count: int) -> _Attempt:
    """Roughly, as if nothing moved between bumps, and then finely, with the ripple and the site model."""
    known = board if board and board.solved else None
    to_come = count_to_come(bumps, len(rig.projectors), pose_count)
    split_rig, placements = split_placements(rig, rows, to_come)
    if rows.has_bearings:
        state, ambiguous = find_start(split_rig, known, placements, pose_count)
    else:
        state, ambiguous = start_from_points(split_rig, placements, pose_count), False
    state, _ = adjust_roughly(split_rig, board, placements, state, 1e-9)
    state, bump_coefficients = rejoin_placements(state, placements, to_come.max() + 1)

    if rows.has_bearings or len(rows.projectors) > 1:  # points cannot tell a lone projector's motion from the board's
        site = lay_out_site(state, rows, resolutions(rig), to_come, known is not None)
        site.projectors[:, site.projector_terms.effects == "bump"] = bump_coefficients
        state = replace(state, site=site)
    fit = adjust_finely(rig, board, rows, with_ripple(board, state))
    if settled := with_disputes_settled(fit):
        fit = adjust_finely(rig, board, rows, settled)
    return _Attempt(fit, board, doubts.AMBIGUOUS if ambiguous else doubts.about_cameras(rig, fit), bumps)


def _faults(rig: Rig, attempt: _Attempt) -> Verdicts:
    fit = attempt.fit
    found = {} if _is_degenerate(attempt) else faults.faults_of_fit(rig, fit)
    # A few bad projectors can make the board look wrong, but a wrong board makes most of them look bad.
    if attempt.doubt and attempt.doubt.grade == "failed" and not 0 < len(found) < len(fit.given.projectors) / 2:
        return dict.fromkeys(fit.given.projectors.tolist(), attempt.doubt)
    return found


def _is_degenerate(attempt: _Attempt) -> bool:
    """Such a fit is no ground for accusing a projector."""
    return bool(Coverage(attempt.fit).degeneracy(attempt.needs_tilt))


def _suspected_bumps(rig: Rig, attempt: _Attempt) -> list[Bump]:
    """In a small rig each projector is left out in turn. If the rest agree without just one, that one was bumped."""
    rows = attempt.fit.given
    suspected = [] if _is_degenerate(attempt) else find_bumps(rig, attempt.board, attempt.fit)
    if not suspected or not 2 < len(rows.projectors) <= _FEW:
        return suspected

    def rest_agree(suspect: int) -> bool:
        bumps, pose_count = [bump for bump in attempt.bumps if bump.projector != suspect], len(attempt.fit.state.poses)
        rest = _groups(rig, rows[rows.projector != suspect], bumps, pose_count)[0]
        if len(rest.poses) < min(MIN_POSES, len(rows.poses)):
            return True
        return not find_bumps(rig, attempt.board, _fit(rig, attempt.board, rest, bumps, pose_count).fit)

    culprits = list(filter(rest_agree, rows.projectors.tolist()))
    if len(culprits) != 1:
        return suspected
    own = [bump for bump in suspected if culprits[0] in (bump.projector, *bump.rivals)]
    return [replace((own or suspected)[0], projector=culprits[0], rivals=())]


def _conclude(rig: Rig, attempt: _Attempt, pose_names: list[str]) -> Outcome:
    fit, source = attempt.fit, scale_source(rig, attempt.board)
    free_scale = fit.rows.has_bearings and source != "measured_board"
    published, projectors = publish(rig, fit, free_scale)
    verdicts = judge(fit, projectors, attempt.needs_tilt, _USELESS, attempt.doubt, free_scale)
    verdicts = with_motion(rig, pose_names, fit, attempt.bumps, verdicts)
    outcome = Outcome(verdicts, projectors, poses_of(published, fit.rows), residuals_of(fit, published))
    outcome.scale_source, outcome.scale_sigma = source, reuse.scale_sigma(fit)
    if attempt.doubt and attempt.doubt.cause == "board_changed":
        outcome.notes.append(f"{attempt.doubt.reason} {attempt.doubt.advice}")
    if free_scale:
        outcome.notes.append(
            f"Lengths may all be off by {outcome.scale_sigma:.2%}, which the expected errors leave out. That matters "
            "only for content that must have a true size; 'embcal board measure' removes it."
        )
    return outcome
