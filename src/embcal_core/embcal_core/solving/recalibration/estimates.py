"""What a fit says of every projector's jump since the earlier calibration, as one Gaussian."""

import numpy as np
from scipy.linalg import block_diag

from embcal_core.expected_error import point_motions
from embcal_core.geometry import Array, Transform
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.jumps import KINDS
from embcal_core.solving.model.site import CHANNELS, ROTATION, SHIFT
from embcal_core.solving.recalibration.earlier import Earlier, information

SIGNIFICANT = 30.0  # of a chi-square with nine degrees of freedom: one chance in 2,000


class JumpEstimates:
    """Each in its projector's own frame, and less a motion of the whole world. A lone camera's may also be scaled."""

    def __init__(self, fit: BundleFit, earlier: dict[int, Earlier], process_noise_px: float) -> None:
        jumps, own_parts, links, motions = [], [], [], []
        for m, before in earlier.items():
            # A jump trades against the rest of the lens, so take it as it would be with the earlier distortion.
            precision = information(before.covariance + before.jump_covariance(before.harmless(process_noise_px)))
            given_the_lens = inverse(before.by_jump.T @ precision @ before.by_jump)
            to_jump, k = given_the_lens @ before.by_jump.T @ precision, np.searchsorted(fit.rows.projectors, m)
            jumps.append(to_jump @ (fit.state.projectors[m] - before.optics))
            of_board = [np.zeros((1, *shape, CHANNELS)) for shape in fit.problem.layout.shapes[1:]]
            by_own = np.pad(to_jump.T, ((0, fit.state.unknowns[0].shape[1] - op.FULL), (0, 0)))
            (own,), (link,) = fit.covariance.factors.roots(slice(k, k + 1), by_own[None], *of_board)
            own_parts.append(own @ own.T + given_the_lens)
            links.append(link)
            pose = op.as_transform(fit.state.projectors[m, op.POSE])
            motions.append(jump_of_motion(pose, np.zeros(3), scaling=not fit.rows.kind.gives_lengths))
        link, motion = np.vstack(links), np.vstack(motions)
        precision = inverse(block_diag(*own_parts) + link @ link.T)
        pulls = precision @ motion
        self._jumps, self._precision = np.concatenate(jumps), precision - pulls @ inverse(motion.T @ pulls) @ pulls.T
        self._gradient = self._precision @ self._jumps
        self._blocks = dict(zip(earlier, np.arange(len(motion)).reshape(-1, CHANNELS), strict=True))

    def with_free(self, kinds: dict[int, Array]) -> tuple[Array, Array]:
        """The information on all jumps, and that times their estimate, if some made jumps of the kinds given."""
        free = self._channels(kinds)
        taken_up = inverse(self._precision[np.ix_(free, free)]) @ self._precision[free]
        rest = self._precision - self._precision[:, free] @ taken_up
        return rest, rest @ self._jumps

    def estimate(self, m: int, kinds: dict[int, Array]) -> tuple[Array, Array]:
        """Its jump and the covariance of that, if some others made jumps of the kinds given, and the rest none."""
        free = [*self._blocks[m], *self._channels({other: each for other, each in kinds.items() if other != m})]
        covariance = inverse(self._precision[np.ix_(free, free)])
        return covariance[:CHANNELS] @ self._gradient[free], covariance[:CHANNELS, :CHANNELS]

    def _channels(self, kinds: dict[int, Array]) -> list[int]:
        return [index for m, each in kinds.items() for index in self._blocks[m][each[KINDS]]]

    def others(self, held: list[int]) -> dict[int, Array]:
        """Jumps of any kind, for all but those."""
        return {m: np.ones(3, bool) for m in self._blocks if m not in held}

    def chi_squares(self, held: list[int]) -> dict[int, float]:
        """Of each of those against the others of them."""
        return self._chi_squares(held, *self.with_free(self.others(held)))

    def _chi_squares(self, held: list[int], information: Array, gradient: Array) -> dict[int, float]:
        blocks = {m: self._blocks[m] for m in held}
        return {m: float(gradient[b] @ inverse(information[np.ix_(b, b)]) @ gradient[b]) for m, b in blocks.items()}

    def best_exchange(self, held: list[int], free: int) -> tuple[int, float]:
        """The held one whose jump could best stand in for that of the `free` one, and how far chi-square would rise."""
        falls = self.chi_squares([*held, free])
        other = max(held, key=lambda m: falls[m])
        return other, falls[free] - falls[other]

    def consensus(self, candidates: list[int]) -> list[int]:
        """The worst is set free, again and again, until the rest agree."""
        if len(held := list(candidates)) < 2:
            return []
        information, gradient = self.with_free(self.others(held))
        while len(held) >= 2:
            found = self._chi_squares(held, information, gradient)
            if found[worst := max(held, key=lambda m: found[m])] < SIGNIFICANT:
                return held
            held.remove(worst)
            own = self._blocks[worst]
            taken_up = information[:, own] @ inverse(information[np.ix_(own, own)])
            information, gradient = information - taken_up @ information[own], gradient - taken_up @ gradient[own]
        return []


def jump_of_motion(pose: Transform, centre: Array, scaling: bool = False) -> Array:
    """(CHANNELS, 6 or 7): a projector's jump for a small shift of the world, a turn about `centre`, and any scaling."""
    jump = np.zeros((CHANNELS, 7))
    jump[SHIFT], jump[ROTATION, 3:6] = pose.rotation.T @ point_motions(pose.translation - centre), pose.rotation.T
    return jump[:, : 6 + scaling]


def inverse(matrix: Array) -> Array:
    """Of symmetric matrices whose entries are in different units. What one leaves open comes out vast."""
    scale = 1 / np.sqrt(np.abs(matrix.diagonal(axis1=-2, axis2=-1)) + 1e-300)
    scales = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(matrix * scales + 1e-12 * np.eye(matrix.shape[-1])) * scales
