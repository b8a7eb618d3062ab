"""Chooses each projector's next pose: of the candidates in its light, the one that does most for the whole rig."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from embcal_core.calibration import ERROR_GRID, ProjectorCalibration
from embcal_core.causes.poses import NextPose
from embcal_core.expected_error import GOOD_PX, REGIONS
from embcal_core.geometry import Array
from embcal_core.rig import Rig
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.advice.candidates import EDGES, Beams, Candidates
from embcal_core.solving.advice.gains import Gains
from embcal_core.solving.diagnosis.uncertainty import ErrorModel
from embcal_core.solving.model import optics as op

_PROBES = 24  # for each of the two errors. More would seldom change the choice.
# A projector gets no candidates of its own if those of others lie in over this share of its regions.
_COVERED, _COVERED_FOR_A_TIP = 2 / 3, 1 / 3
_MOST_SETS = 4  # nor does it if it lights candidates of that many others
# Weights that give the mean over each third of an error grid's rows, and of its columns.
_THIRDS = [np.array([band.mean(axis=0) for band in np.array_split(np.eye(count), 3)]) for count in ERROR_GRID]


@dataclass(frozen=True, eq=False)
class _Scored:
    candidates: Candidates
    gains: Array  # (n, 2): in the visited volumes, and over the whole images
    places: Array  # (projectors, n, 2), as shares of each image
    lit: Array  # (projectors, n)


class Advisor:
    """It does no work until it is first asked."""

    def __init__(self, rig: Rig, fit: BundleFit, errors: ErrorModel) -> None:
        self._rig, self._fit, self._errors = rig, fit, errors

    def next_pose(self, projector: int, solved: ProjectorCalibration, optional: bool = False) -> NextPose:
        """An `optional` one lowers the error over the whole images, and any other that in the visited volumes."""
        rows = self._fit.rows
        solid = bool(rows.solid[rows.of(projector)].any())
        if solid or not rows.kind.gives_lengths:  # there is no board to place
            return _worst_region(solved, optional, solid)
        m = int(np.searchsorted(rows.projectors, projector))
        gains = [np.where(each.lit[m], each.gains[:, int(optional)], -1) for each in self._scored]
        best = int(np.argmax([each.max() for each in gains]))
        scored, n = self._scored[best], int(gains[best].argmax())
        found, place = scored.candidates, scored.places[m, n]
        (column, row), (u, v) = (3 * place).astype(int), place * solved.lens.resolution
        overlaps = rows.projectors[found.group[found.overlapping[n] & scored.lit[found.group, n] & (found.group != m)]]
        return NextPose(
            REGIONS[row][column],
            int(u),
            int(v),
            optional=optional,
            overlaps=tuple(self._rig.projectors[other].name for other in overlaps),
            distance_m=float(np.linalg.norm(found.centres[n] - self._fit.state.projectors[projector, op.POSITION])),
            tilt_deg=self._beams.tilt_deg,
            nearer_edge=EDGES[found.edges[n]],
            gain=float(gains[best][n]),
        )

    @cached_property
    def _beams(self) -> Beams:
        return Beams(self._rig, self._fit)

    @cached_property
    def _scored(self) -> list[_Scored]:
        """Projectors on one spot share their candidates, so the work grows with the space and not with their number."""
        beams, gains = self._beams, Gains(self._fit, self._errors.probes(_PROBES))
        scored: list[_Scored] = []
        regions_met, enough = np.zeros((len(self._errors.px), 3, 3), bool), 0.0
        urgent = self._errors.px[:, 0].max() > GOOD_PX  # otherwise the advice is a tip, and not worth a longer wait

        def add(candidates: Candidates) -> None:
            axes, own = beams.axes(candidates), candidates.group[0]
            places, lit = beams.places(candidates.centres, axes[:, :, 2])
            lit &= beams.in_view(candidates)
            places, poses = np.nan_to_num(places).clip(0, 0.999), op.pose_vectors(axes, candidates.centres)
            lit[own] |= not (lit[own].any() or regions_met[own].any())  # a board may be larger than the image
            scored.append(_Scored(candidates, gains.of(candidates.group, poses), places, lit))
            regions_met[(np.nonzero(lit)[0], *(3 * places[lit]).astype(int).T)] = True

        for m in np.argsort(-self._errors.px[:, 0 if urgent else 1], kind="stable").tolist():
            if regions_met[m].sum() <= enough and sum(each.lit[m].any() for each in scored) < _MOST_SETS:
                add(beams.candidates(m, every_depth=urgent))
                enough = (_COVERED if urgent else _COVERED_FOR_A_TIP) * regions_met[m].sum()
        if urgent:
            best = max(scored, key=lambda each: each.gains[:, 0].max())
            add(best.candidates.at_other_tilts(int(best.gains[:, 0].argmax())))
        return scored


def _worst_region(solved: ProjectorCalibration, optional: bool, solid: bool) -> NextPose:
    assert solved.uncertainty
    row, column = divmod(int(np.argmax(_THIRDS[0] @ solved.uncertainty.image_px @ _THIRDS[1].T)), 3)
    u, v = (np.array([column, row]) * 0.3 + 0.2) * solved.lens.resolution
    return NextPose(REGIONS[row][column], round(u), round(v), optional=optional, solid=solid)
