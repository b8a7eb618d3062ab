"""A score test: how far the cost would fall had a projector made a jump just before some pose."""

from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array
from embcal_core.solving.adjustment.layout import CAMERAS, POSES, PROJECTORS, grouped, sliced
from embcal_core.solving.adjustment.normal_equations import Factors, gathered
from embcal_core.solving.model.jumps import LOOSE_JUMP
from embcal_core.solving.model.reprojection import BATCH_ROWS
from embcal_core.solving.model.rows import median_by
from embcal_core.solving.model.site import CHANNELS, OFFSET_PARAMETERS

_WITH_A_WANTED = 8  # projectors at most are scored along with one that is wanted


@dataclass(frozen=True)
class Score:
    """Of a projector's likeliest move."""

    gain: float  # the fall in chi-square
    pose: int  # the first after it
    size: float  # its RMS, in units of the noise
    squares: float  # of the projector's weighted residuals, at the minimum without the move
    count: int  # of those
    shaking: float  # the variance of those that whole views share: 1 for plain noise


def score_moves(factors: Factors, most_tried: int, wanted: Array | None = None) -> list[Score]:
    """For each of the layout's projectors.

    An exact score costs as much for each pose as all the rest. So all poses are first scored as if the board's poses
    were known, which ranks them alike, and just the best few of those exactly. A projector that is not marked as
    `wanted` may get a score of zeros.
    """
    layout, scores = factors.layout, []
    count = len(layout.projectors)
    at_once = max(1, 4 * BATCH_ROWS // max(2 * np.bincount(layout.numbers[PROJECTORS]).max(), layout.shared_size))
    at_once = at_once if wanted is None else min(at_once, _WITH_A_WANTED)
    for start in range(0, count, at_once):
        stop = min(start + at_once, count)
        if wanted is None or wanted[start:stop].any():
            some = _SomeProjectors(factors, start, stop)
            scores += some.best_of(some.likeliest_poses(most_tried))
        else:
            scores += [Score(0.0, 0, 0.0, 0.0, 0, 0.0)] * (stop - start)
    return scores


class _SomeProjectors:
    """The weighted rows of a range of the layout's projectors."""

    def __init__(self, factors: Factors, start: int, stop: int) -> None:
        self._factors, self._range, layout = factors, slice(start, stop), factors.layout
        rows = slice(*np.searchsorted(layout.numbers[PROJECTORS], [start, stop]))
        numbers, self._sides = [each[rows] for each in layout.numbers], factors.rows.chosen(rows)
        self._own, self._pose = numbers[PROJECTORS] - start, numbers[POSES]
        self._groups = {
            kind: grouped(self._own, numbers[kind], (stop - start, layout.shapes[kind][0])) for kind in (POSES, CAMERAS)
        }
        self._by_move, self._residuals = [], []
        for side, columns in zip(self._sides, layout.columns, strict=True):
            shown = np.isin(OFFSET_PARAMETERS, columns[PROJECTORS])  # a camera does not see the lens change
            self._by_move.append(
                side.parts[PROJECTORS][:, :, np.searchsorted(columns[PROJECTORS], OFFSET_PARAMETERS)] * shown
            )
            self._residuals.append(side.residuals.copy())
            for part, step, number, touched in zip(side.parts, factors.step, numbers, columns, strict=True):
                self._residuals[-1][:-1] += np.einsum("nij,nj->ni", part[:-1], step[:, touched][number])

    def likeliest_poses(self, most: int) -> Array:
        """(projectors, k): those just before which it may have moved. Any that pad are beyond the last pose."""
        seen = self._groups[POSES][:, :, 0] >= 0
        possible = seen & (seen.cumsum(axis=1) > 1)
        wanted = np.clip(possible.sum(axis=1).max(), 1, most)
        ranks = self._rough_gains() if (possible.sum(axis=1) > wanted).any() else 0.0
        poses = np.argsort(np.where(possible, -ranks, np.inf), axis=1, kind="stable")[:, :wanted]
        return np.where(np.take_along_axis(possible, poses, 1), poses, seen.shape[1])

    def _rough_gains(self) -> Array:
        """(projectors, poses): if only the projector's own unknowns could take up any of a move."""
        layout, group = self._factors.layout, self._groups[POSES]
        common = np.zeros((*group.shape[:2], CHANNELS, layout.shapes[PROJECTORS][1]))
        gradient = np.zeros((*group.shape[:2], 1, CHANNELS))
        for side, by_move, residuals, columns in zip(
            self._sides, self._by_move, self._residuals, layout.columns, strict=True
        ):
            moves, touched = gathered(by_move, group), sliced(columns[PROJECTORS])
            common[..., touched] += moves.swapaxes(2, 3) @ gathered(side.parts[PROJECTORS], group)
            gradient += residuals[group].reshape(*group.shape[:2], 1, -1) @ moves
        for pose in range(group.shape[1] - 1, 0, -1):  # several times quicker than `cumsum`
            common[:, pose - 1] += common[:, pose]
        gradient, whiten = (
            gradient[:, ::-1].cumsum(axis=1)[:, ::-1],
            self._factors.whiten_alone(PROJECTORS, self._range),
        )
        absorbed = (common.reshape(len(common), -1, common.shape[3]) @ whiten.swapaxes(1, 2)).reshape(common.shape)
        return _gains_and_moves(common[..., OFFSET_PARAMETERS], [absorbed], gradient)[0]

    def best_of(self, tried: Array) -> list[Score]:
        """For each projector, the likeliest move just before one of (projectors, k) poses."""
        after = self._pose[:, None] >= tried[self._own]
        gains, moves = self._gains(after)
        each, best = np.arange(len(tried)), gains.argmax(axis=1)
        moved = after[np.arange(len(after)), best[self._own]]
        shifts = np.einsum("nij,nj->ni", self._by_move[0][:-1], moves[each, best][self._own])
        counts, later = np.bincount(self._own), np.bincount(self._own, moved).astype(int)
        sizes = np.sqrt(np.bincount(self._own, moved * np.sum(shifts**2, axis=1)) / np.maximum(later, 1))
        poses = self._factors.layout.poses[self._pose[counts.cumsum() - np.maximum(later, 1)]]
        squares = np.bincount(self._own, np.sum(np.hstack(self._residuals)[:-1] ** 2, axis=1))
        columns = gains[each, best], poses, sizes, squares, 2 * len(self._sides) * counts, self._shaking()
        return list(map(Score, *(column.tolist() for column in columns)))

    def _shaking(self) -> Array:
        """For each projector. By the median view, so that the few next to a move do not count."""
        group = self._groups[POSES]
        own, _ = seen = np.nonzero(group[:, :, 0] >= 0)
        squares = np.sum(self._residuals[0][group[seen]].sum(axis=1) ** 2, axis=1) / np.sum(group[seen] >= 0, axis=1)
        return median_by(own, squares, len(group)) / np.log(4)

    def _gains(self, after: Array) -> tuple[Array, Array]:
        """From (rows, k) marks of the rows that each move would shift: (projectors, k) gains, and the moves."""
        layout, count, tried = self._factors.layout, len(self._groups[POSES]), after.shape[1]
        # What each move has in common with the unknowns of the fit, which will take up that much of it.
        shapes = (count, layout.shapes[PROJECTORS][1]), (count, *layout.shapes[POSES]), (count, *layout.shapes[CAMERAS])
        common, gradient = (
            [np.zeros((*shape, CHANNELS * tried)) for shape in shapes],
            np.zeros((count, 1, CHANNELS * tried)),
        )
        marks = np.vstack([after, after[:1]]).repeat(CHANNELS, axis=1)[:, None]
        for side, by_move, residuals, columns in zip(
            self._sides, self._by_move, self._residuals, layout.columns, strict=True
        ):
            by_moves = np.tile(by_move, tried) * marks
            for kind, group in self._groups.items():
                moves = gathered(by_moves, group)
                common[kind][:, :, sliced(columns[kind])] += gathered(side.parts[kind], group).swapaxes(2, 3) @ moves
            moves, group = moves.reshape(count, -1, CHANNELS * tried), group.reshape(count, 1, -1)
            common[PROJECTORS][:, sliced(columns[PROJECTORS])] += (
                gathered(side.parts[PROJECTORS], group)[:, 0].swapaxes(1, 2) @ moves
            )
            gradient += residuals[group].reshape(count, 1, -1) @ moves

        whole = common[PROJECTORS][:, OFFSET_PARAMETERS].reshape(count, CHANNELS, tried, CHANNELS).swapaxes(1, 2)
        absorbed = [root.reshape(count, tried, CHANNELS, -1) for root in self._factors.roots(self._range, *common)]
        return _gains_and_moves(whole, absorbed, gradient.reshape(count, tried, 1, CHANNELS))


def _gains_and_moves(whole: Array, absorbed: list[Array], gradient: Array) -> tuple[Array, Array]:
    """From (…, 9, 9) information on a move, (…, 9, k) roots of what other unknowns take of that, and (…, 1, 9)."""
    information = (
        whole * (1 + 1e-7 * np.eye(CHANNELS))
        + np.diag(LOOSE_JUMP**-2)
        - sum(each @ each.swapaxes(2, 3) for each in absorbed)
    )
    moves = np.linalg.solve(information, gradient.swapaxes(2, 3))
    return (gradient @ moves)[..., 0, 0], moves[..., 0]
