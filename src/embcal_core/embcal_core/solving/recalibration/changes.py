"""Which projectors are as they were, from a fit in which each was free to make any jump."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from embcal_core.expected_error import GOOD_PX
from embcal_core.geometry import Array
from embcal_core.solving.adjustment.bundle import BundleFit
from embcal_core.solving.diagnosis.explanations import Explained, discounted, explain
from embcal_core.solving.model.jumps import LOOSE_JUMP
from embcal_core.solving.recalibration.earlier import Earlier
from embcal_core.solving.recalibration.estimates import SIGNIFICANT, JumpEstimates, inverse
from embcal_core.solving.recalibration.group_moves import weigh_groups

_USUAL = 11.0  # a chi-square with nine degrees of freedom is under this three times in four
_LOG_ODDS = np.log(0.2)  # that a projector has moved: a check is made because one well may have
_ONE_POSE = 2**0.5  # on what a check may have missed: one pose cannot show how the site varies from pose to pose
_MOST_DOUBTED = 8  # changed projectors, for which others are tried as the ones that moved
# Changes from day to day that count as none. The larger are for a rig that is cold, or that shakes.
_PROCESS_NOISES_PX = (0.05, 0.1, 0.2, 0.4, 0.8)


@dataclass(frozen=True, eq=False)
class Comparison:
    unchanged: list[int]  # none, if no two agree
    explained: dict[int, Explained]  # each projector's jump since the earlier calibration, against those
    unseen_px: dict[int, float]  # what a jump that was not found, or is in doubt, may cost each
    rivals: list[int]  # changed ones that agree with each other, and so may be the ones that kept still
    process_noise_px: float


def compare(fit: BundleFit, earlier: dict[int, Earlier], near: list[int]) -> Comparison:
    """The fit is in the earlier world, within which the `near` projectors agree roughly."""
    consensus = _find_consensus(fit, earlier, near)
    jumps, held = consensus.jumps, consensus.held
    if not held:
        return Comparison([], {}, {}, [], consensus.process_noise_px)

    # Each is judged with the others' likeliest kinds of jump. Were those wholly free, they would link nothing.
    free = jumps.others(held)
    kinds = {m: consensus.explain(m, free).kinds for m in free}
    explained = {m: consensus.explain(m, kinds) for m in earlier}

    # A jump that is in doubt, or that costs little, is left alone. Its cost goes into the predicted error.
    unseen_px = {m: each.if_ignored.px for m, each in explained.items()}
    changed = {m: each for m, each in explained.items() if each.is_sure and unseen_px[m] > GOOD_PX}

    # It is in doubt too if another projector's jump would fit about as well, or a whole group's.
    doubted = sorted((m for m in changed if m in free and m in near), key=lambda m: changed[m].log_odds)[:_MOST_DOUBTED]
    for m in doubted:
        other, rise = jumps.best_exchange(held, m)
        if (rise := max(rise, 0) / consensus.excess) < SIGNIFICANT:
            instead = consensus.explain(other, {each: kinds[each] for each in kinds if each != m})
            unseen_px[other] = max(unseen_px[other], discounted(instead.if_ignored.px, rise))
            if discounted(unseen_px[m], rise) > GOOD_PX:
                del changed[m]
    of_groups, explained_away = weigh_groups(fit.rows, jumps, earlier, changed, [m for m in doubted if m in changed])
    margin = _ONE_POSE if len(fit.rows.poses) == 1 else 1
    unseen_px = {m: margin * max(px, of_groups.get(m, 0)) for m, px in unseen_px.items()}

    unchanged = [m for m in earlier if m not in changed or m in explained_away]
    rivals = jumps.consensus([m for m in earlier if m not in unchanged])
    return Comparison(
        unchanged if len(unchanged) >= 2 else [], explained, unseen_px, rivals, consensus.process_noise_px
    )


@dataclass(frozen=True, eq=False)
class _Consensus:
    earlier: dict[int, Earlier]
    jumps: JumpEstimates
    held: list[int]  # the most projectors that agree
    process_noise_px: float
    excess: float  # 1, or how many times the usual their chi-squares still are

    def explain(self, m: int, kinds: dict[int, Array]) -> Explained:
        """Its jump, if some others made jumps of the kinds given."""
        (jump, covariance), before = self.jumps.estimate(m, kinds), self.earlier[m]
        harmless = before.harmless(self.process_noise_px)
        precision = inverse(self.excess * covariance - np.diag(harmless**2))
        information = precision - np.diag(LOOSE_JUMP**-2)  # without the fit's prior
        return explain(information, precision @ jump, before.unit_jump, before.metric, _LOG_ODDS, harmless)


def _find_consensus(fit: BundleFit, earlier: dict[int, Earlier], near: list[int]) -> _Consensus:
    """With the least process noise under which the agreement is as usual."""
    for process_noise_px in _PROCESS_NOISES_PX:
        jumps = JumpEstimates(fit, earlier, process_noise_px)
        held = jumps.consensus(near)
        if len(rest := list(jumps.others(held))) > len(held):  # along a row, the rough world may suit the smaller group
            held = max(held, jumps.consensus(rest), key=len)
        excess = median(jumps.chi_squares(held).values()) / _USUAL if held else 1
        if len(held) >= max(2, len(near) / 3) and excess < 1:
            break
    return _Consensus(earlier, jumps, held, process_noise_px, max(excess, 1))
