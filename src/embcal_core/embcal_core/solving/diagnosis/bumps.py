"""What a fit says of the bumps that it allowed for: whether each was real, of what kind, and what doubt remains."""

from dataclasses import dataclass, replace

import numpy as np

from embcal_core.board import Board
from embcal_core.causes.projector import Bumped
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit, full_adjustment
from embcal_core.solving.adjustment.layout import PROJECTORS
from embcal_core.solving.diagnosis.drift import drift_px
from embcal_core.solving.diagnosis.explanations import MID_RUN_LOG_ODDS, Explained, explain
from embcal_core.solving.diagnosis.witnesses import with_witnesses
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.connectivity import seen_matrix, unlinked
from embcal_core.solving.model.jumps import MOVE, by_jump
from embcal_core.solving.model.placements import FoundBump
from embcal_core.solving.model.reprojection import jacobian
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.site import CHANNELS

LEAST_PX = 0.3  # a smaller bump is left to the site model
_UNEVEN_DRIFT = 0.3  # a long pause between two poses puts a jump of up to this share into a projector's drift
_LEFT_OPEN_PX = 0.5  # of a large bump, by the one pose after it
_HELD = 1e-3  # of a unit jump: as good as none


@dataclass(frozen=True, eq=False)
class FittedBump:
    """Its jump leads back in time: from how the projector stands after it, to how it stood before."""

    found: FoundBump  # with the size that was fitted
    explained: Explained
    terms: Array  # the projector's site terms that hold the jump
    to_optics: Array  # (size, CHANNELS): how the published optics follow the jump
    may_be_a_spoilt_pose: bool  # only the last pose shows it, and there it is small

    @property
    def is_certain(self) -> bool:
        return self.found.is_large and self.explained.is_sure

    @property
    def is_named(self) -> bool:
        """Otherwise it is allowed for in silence, since hot air or a rocking truss can feign it."""
        return self.is_certain and not self.may_be_a_spoilt_pose

    def doubts(self, rows: Rows) -> list[tuple[int, Array]]:
        """Projectors, each with a covariance of its optics."""
        unsure = self.explained.jump * self.may_be_a_spoilt_pose / 2
        covariance = self.to_optics @ (self.explained.doubt.covariance + np.outer(unsure, unsure)) @ self.to_optics.T
        covariance[op.CENTRE, op.CENTRE] += np.eye(2) * self.explained.distortion_px**2 / 2
        displaced = np.zeros_like(covariance)
        displaced[op.CENTRE, op.CENTRE] = np.eye(2) / 2
        own = [(self.found.projector, covariance)] * (self.found.projector in rows.projectors)
        return own + [(m, displaced * px**2) for m, px in self._if_a_rival_moved(rows).items()]

    def _if_a_rival_moved(self, rows: Rows) -> dict[int, float]:
        """What that would cost each projector. A group's move is much less likely, and only lowers the grade."""
        found = self.found
        if not (found.rivals and self.is_certain):
            return {}
        # One pose since shows most of how the suspects now stand, but not all. A later check must know of the rest.
        since = seen_matrix(rows[rows.pose >= found.pose]).sum(axis=1)
        lately = np.intersect1d(found.lone_suspects, np.flatnonzero(since == 1)).tolist()
        cut_off = self.cut_off(rows, found.lone_suspects)
        return dict.fromkeys(lately, _LEFT_OPEN_PX) | dict.fromkeys(cut_off, found.px)

    def cut_off(self, rows: Rows, suspects: list[int]) -> list[int]:
        """The projectors whose place against the rest depends on which of the suspects moved."""
        if len(suspects) == 1 or not self.is_certain:
            return []
        since = rows.pose >= self.found.settled_pose(rows)
        return unlinked(rows, ~np.isin(rows.projector, suspects) | since)

    def as_cause(self, kind: type[Bumped], rig: Rig, pose_names: list[str]) -> Bumped:
        explained, (u, v) = self.explained, self.explained.lens_shift_px
        cause, zoom = as_cause(kind, rig, pose_names, self.found), 1 / (1 + explained.zoom) - 1
        return replace(cause, moved=bool(explained.kinds[MOVE]), lens_shift_px=float(np.hypot(u, v)), zoom=zoom)


def confirmed(fit: BundleFit, bumps: list[FoundBump]) -> list[FittedBump]:
    """Those that the fit, which allowed for them all, does not rule out."""
    present = [bump for bump in bumps if bump.projector in fit.rows.projectors]
    if not (fitted := [_fitted(fit, with_witnesses(bump, fit)) for bump in present]):
        return []
    least_px = np.maximum(LEAST_PX, _UNEVEN_DRIFT * drift_px(fit))
    return [
        each
        for each in fitted
        if each.found.px > least_px[each.found.projector]
        and (each.explained.is_sure or each.explained.if_ignored.px > LEAST_PX)
    ]


def _fitted(fit: BundleFit, bump: FoundBump) -> FittedBump:
    assert fit.state.site
    site_terms, size = fit.state.site.projector_terms, fit.state.projectors.shape[1]
    to_come = site_terms.bumps_to_come[bump.projector]
    terms = np.flatnonzero(site_terms.effects == "bump").reshape(-1, CHANNELS)[to_come[bump.pose - 1] - 1]
    scales, coefficients = site_terms.scales[bump.projector, terms], fit.state.site.projectors[bump.projector, terms]
    covariance = fit.covariance.projectors[np.searchsorted(fit.rows.projectors, bump.projector)][:, size + terms]
    precision = np.linalg.inv(covariance[size + terms])
    to_optics = covariance[:size] @ precision / scales

    rows, optics = fit.rows[fit.rows.of(bump.projector)], fit.state.projectors[bump.projector]
    derivatives = jacobian(fit.state, rows)[0].projector
    in_result = derivatives[:, :, :size] @ to_optics
    explained = explain(
        (precision - np.eye(CHANNELS)) / np.outer(scales, scales),
        precision @ coefficients / scales,
        site_terms.unit_jumps[bump.projector],
        np.einsum("nai,naj->ij", in_result, in_result) / len(rows),
        MID_RUN_LOG_ODDS,
    )
    squares = np.sum((derivatives[:, :, :size] @ by_jump(optics) @ explained.jump) ** 2, axis=1)
    before, since = to_come[rows.pose] == to_come[bump.pose - 1], rows.pose >= bump.pose
    was, now = (replace(bump, px=float(np.sqrt(squares @ part / max(part.sum(), 1)))) for part in (before, since))
    return FittedBump(was, explained, terms, to_optics, len(rows[since].poses) < 2 and not now.is_large)


def as_explained(rig: Rig, board: Board | None, fit: BundleFit, bumps: list[FittedBump]) -> BundleFit:
    """Fits again, with each bump held to the kinds of its likeliest explanation."""
    if not bumps:
        return fit
    assert fit.state.site
    site_terms, layout = fit.state.site.projector_terms, fit.problem.layout
    owners = np.repeat([each.found.projector for each in bumps], CHANNELS)
    terms, jumps = np.ravel([each.terms for each in bumps]), np.ravel([each.explained.jump for each in bumps])
    # All other unknowns first follow the jumps, as the covariance says, so that the fit starts near its minimum.
    chosen = np.searchsorted(fit.rows.projectors, owners), fit.state.projectors.shape[1] + terms
    picks = [np.zeros((*shape, len(terms))) for shape in layout.shapes]
    picks[PROJECTORS][(*chosen, np.arange(len(terms)))] = 1
    crossed = fit.covariance.factors.solve(picks)
    wanted = jumps / site_terms.scales[owners, terms] - fit.state.site.projectors[owners, terms]
    pull = np.linalg.solve(crossed[PROJECTORS][chosen], wanted)
    state = layout.stepped(fit.state, [each @ pull for each in crossed])

    assert state.site
    scales, coefficients = site_terms.scales.copy(), state.site.projectors.copy()
    least = _HELD * site_terms.unit_jumps[owners[::CHANNELS]].ravel()
    scales[owners, terms] = np.maximum(np.ravel([each.explained.sigmas for each in bumps]), least)
    coefficients[owners, terms] = jumps / scales[owners, terms]
    site = replace(state.site, projector_terms=replace(site_terms, scales=scales), projectors=coefficients)
    return full_adjustment(rig, board, fit.given, replace(state, site=site), fit.next_noise, fit.rows)


def as_cause(kind: type[Bumped], rig: Rig, pose_names: list[str], bump: FoundBump) -> Bumped:
    suspects = bump.lone_suspects if bump.rivals else []
    return kind(pose_names[bump.pose], float(bump.px), tuple(rig.projector_names[m] for m in suspects))
