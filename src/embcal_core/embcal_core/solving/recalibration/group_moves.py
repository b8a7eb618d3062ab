"""Projectors can move together, as when their truss sinks. Each then seems to have moved less than it did.

Along a row or a ring only the group's outer links show it. Elsewhere the group drags the board's poses along.
"""

from itertools import product

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import shortest_path
from scipy.special import comb

from embcal_core.geometry import Array
from embcal_core.solving.diagnosis.explanations import SURE, Explained, explain
from embcal_core.solving.model.connectivity import seen_matrix
from embcal_core.solving.model.jumps import KINDS, MOVE
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.site import CHANNELS, SHIFT
from embcal_core.solving.recalibration.earlier import Earlier
from embcal_core.solving.recalibration.estimates import JumpEstimates, inverse, jump_of_motion

_LOG_ODDS = np.log(0.01)  # that a given group has moved
_NO_LENS = 1e6  # the information that a group's lens has not changed
_MOST_WEIGHED = 6  # groups: of those that fit best, and of those that are checked worst
_UNDECIDED = 6  # projectors that the data pull least, which are tried both in a group and outside it
_HOPELESS = -60.0  # log odds at which even a move of a thousand pixels would not count


def weigh_groups(
    rows: Rows, jumps: JumpEstimates, earlier: dict[int, Earlier], changed: dict[int, Explained], doubted: list[int]
) -> tuple[dict[int, float], set[int]]:
    """What such a move may cost each projector, and the `doubted` ones outside it whose jumps it would explain."""
    costs_px: dict[int, float] = {}
    explained_away: set[int] = set()
    neighbours = _neighbourhoods(rows, list(earlier))
    for instead_of in dict.fromkeys([(), *zip(doubted), tuple(doubted)]):
        kinds = {m: each.kinds for m, each in changed.items() if m not in instead_of}
        log_odds = _LOG_ODDS - sum(changed[m].log_odds for m in instead_of)
        information, gradient = jumps.with_free(kinds)
        held = ~np.isin(list(earlier), list(kinds))  # the others have their own jumps
        if len(neighbours):
            groups = np.unique(neighbours & held, axis=0)
            odds = np.full(len(groups), log_odds)
        else:  # a group that the data pick is one of many of its size
            groups = _pulled_alike(information, gradient, earlier, held)
            odds = log_odds - np.log(comb(held.sum(), groups.sum(axis=1)))
        for explained, metrics in _weighed(groups, information, gradient, earlier, odds):
            for m, metric in metrics.items():
                px = float(np.sqrt(np.abs(np.sum(explained.if_ignored.covariance * metric))))
                costs_px[m] = max(costs_px.get(m, 0), px)
            if explained.log_odds > -SURE:
                explained_away |= set(instead_of) - metrics.keys()
    return costs_px, explained_away


def _neighbourhoods(rows: Rows, numbers: list[int]) -> Array:
    """(groups, projectors) marks: those within some links of a pose. From two, up to half of the rig."""
    seen = seen_matrix(rows).astype(float)
    hops = shortest_path(seen @ seen.T, directed=False, unweighted=True)[numbers]
    from_poses = np.array([hops[:, seen[:, pose] > 0].min(axis=1) for pose in rows.poses])
    groups = np.vstack([from_poses <= reach for reach in np.unique(from_poses)])
    return np.unique(groups[(groups.sum(axis=1) >= 2) & (groups.sum(axis=1) <= len(numbers) / 2)], axis=0)


def _pulled_alike(information: Array, gradient: Array, earlier: dict[int, Earlier], held: Array) -> Array:
    """(groups, projectors) marks: the fewer of those that the data pull one way, and those that they pull the other."""
    count = len(earlier)
    slides = np.array([jump_of_motion(each.published.world_from_projector, np.zeros(3)) for each in earlier.values()])
    slides, own = slides[held, :, :3], np.einsum("mcmd->mcd", information.reshape(count, CHANNELS, count, -1))[held]
    pulls = np.einsum("mca,mc->ma", slides, gradient.reshape(count, -1)[held])
    pulls /= np.sqrt(np.abs(np.einsum("mca,mcd,mda->m", slides, own, slides)))[:, None]
    leanings = np.linalg.svd(pulls, full_matrices=False)[0].T
    undecided = np.argsort(np.abs(leanings), axis=1, kind="stable")[:, :_UNDECIDED]
    choices = np.array(list(product((False, True), repeat=undecided.shape[1])))
    sides = np.repeat(leanings[:, None] > 0, len(choices), axis=1)
    np.put_along_axis(sides, undecided[:, None], choices[None], axis=2)
    groups = np.zeros((len(leanings) * len(choices), count), bool)
    groups[:, held] = np.vstack(sides ^ (sides.mean(axis=2, keepdims=True) > 0.5))
    return np.unique(groups, axis=0)


def _weighed(
    groups: Array, information: Array, gradient: Array, earlier: dict[int, Earlier], log_odds: Array
) -> list[tuple[Explained, dict[int, Array]]]:
    """The move of some of the groups, each with what it does to its members' images. It is a jump with no lens."""
    several = groups.sum(axis=1) >= 2
    groups, log_odds = groups[several], log_odds[several]
    if not len(groups):
        return []
    numbers, projectors = np.array(list(earlier)), list(earlier.values())
    poses, count = [each.published.world_from_projector for each in projectors], len(projectors)
    positions = np.array([pose.translation for pose in poses])
    middle, unit = positions.mean(axis=0), np.median([each.unit_jump for each in projectors], axis=0)
    motions = np.array([jump_of_motion(pose, middle) for pose in poses])
    pairs = motions.swapaxes(1, 2)[:, None] @ information.reshape(count, CHANNELS, count, -1).swapaxes(1, 2) @ motions
    informations = np.einsum("gj,gjab->gab", groups, np.tensordot(groups, pairs, 1))
    gradients = groups @ np.einsum("mca,mc->ma", motions, gradient.reshape(count, -1))
    covariances = inverse(informations)
    at_best = log_odds + np.einsum("ga,gab,gb->g", gradients, covariances, gradients) / 2
    metrics = motions.swapaxes(1, 2) @ np.array([each.metric for each in projectors]) @ motions
    vagueness = np.einsum("gab,mab->gm", covariances, metrics) * groups

    found = []
    chosen = np.union1d(np.argsort(-at_best)[:_MOST_WEIGHED], np.argsort(-vagueness.max(axis=1))[:_MOST_WEIGHED])
    for g in chosen[at_best[chosen] > _HOPELESS]:
        # A move is weighed as a truss would make it, and again by what it costs. Its least known direction, such as a
        # hinge at the group's link, then stands in the channel of a plain push, and so is also weighed by itself.
        as_a_truss = np.diag(unit[SHIFT.start :])
        as_a_truss[:3, 3:] = np.cross(as_a_truss[3:, 3:], middle - positions[groups[g]].mean(axis=0)).T
        metric = metrics[groups[g]].mean(axis=0) * (1 + 1e-9 * np.eye(6))  # definite, however few points it rests on
        by_cost = eigh(informations[g], metric)[1][:, [2, 1, 0, 3, 4, 5]]
        for directions in (as_a_truss, by_cost):
            basis = np.pad(directions, ((0, 0), (SHIFT.start, 0)))
            own = basis.T @ metrics[groups[g]] @ basis
            known = basis.T @ informations[g] @ basis + np.diag((KINDS != MOVE) * _NO_LENS)
            explained = explain(known, gradients[g] @ basis, np.ones(CHANNELS), own.mean(axis=0), log_odds[g])
            found.append((explained, dict(zip(numbers[groups[g]].tolist(), own, strict=True))))
    return found
