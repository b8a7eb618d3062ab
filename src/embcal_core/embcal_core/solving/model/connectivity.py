"""Which projectors and poses are linked, through shared views, into one rigid group."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from embcal_core.geometry import Array
from embcal_core.solving.model.rows import Rows

_MIN_ROWS = 4  # for a projector: fewer cannot fix even a homography
LEAST_SHARED_POSES = 5  # of two projectors in a lone camera: each pose gives two equations, and a projector has nine


def linking(rows: Rows) -> Rows:
    """The rows of the views that have enough of them to fix a pose against a projector."""
    return rows[np.bincount(rows.view)[rows.view] >= rows.kind.least_view_rows]


def groups(rows: Rows) -> list[Rows]:
    """The rows of each set of projectors and poses that is linked. First comes the largest with enough poses."""
    found = _linked_groups(rows) if rows.kind.gives_lengths else _braced_groups(rows)
    return sorted(
        found, key=lambda each: (len(each.poses) < rows.kind.least_poses, -len(each.projectors), each.poses[0])
    )


def _linked_groups(rows: Rows) -> list[Rows]:
    links = linking(rows)
    links = links[np.bincount(rows.projector)[links.projector] >= _MIN_ROWS]
    if not len(links):
        return []
    offset = rows.projector.max() + 1
    size = offset + rows.pose.max() + 1
    graph = coo_matrix((np.ones(len(links)), (links.projector, offset + links.pose)), shape=(size, size))
    labels = connected_components(graph, directed=False)[1]
    own, posed = labels[rows.projector], labels[offset + rows.pose]
    return [rows[(own == label) & (posed == label)] for label in np.unique(labels[links.projector])]


def _braced_groups(rows: Rows) -> list[Rows]:
    """Where no view gives a length, a projector joins a group by poses that it shares with one member, and by one
    that it shares with two. Without that one it could slide along its baseline."""
    seen, found = seen_matrix(rows), []
    shared = np.triu(seen.astype(int) @ seen.T, 1)
    pairs = np.argwhere(shared >= LEAST_SHARED_POSES)
    pairs, partners = pairs[np.argsort(-shared[tuple(pairs.T)], kind="stable")], shared + shared.T >= LEAST_SHARED_POSES
    while len(pairs):
        members, grown = np.zeros(len(seen), bool), np.isin(np.arange(len(seen)), pairs[0])
        while (grown != members).any():
            members, located = grown, seen[grown].sum(axis=0) >= 2
            grown = members | (partners[members].any(axis=0) & seen[:, located].any(axis=1))
        found.append((members, located))
        pairs = pairs[~members[pairs].all(axis=1)]
    if not found:
        return []
    # Groups can share a projector. It goes to the largest, and the others are found anew without it.
    members, located = max(found, key=lambda each: (each[1].sum() >= rows.kind.least_poses, *map(np.sum, each)))
    inside = members[rows.projector]
    return [rows[inside & located[rows.pose]], *_braced_groups(rows[~inside & ~located[rows.pose]])]


def seen_matrix(rows: Rows, shape: tuple[int, ...] = ()) -> Array:
    """(projectors, poses): whether there is a row. With no `shape`, it ends at the last that have one."""
    seen = np.zeros(shape or (rows.projector.max(initial=-1) + 1, rows.pose.max(initial=-1) + 1), bool)
    seen[rows.projector, rows.pose] = True
    return seen


def unlinked(rows: Rows, trusted: Array) -> list[int]:
    """The projectors that the `trusted` rows do not link to the largest group."""
    linked = (each.projectors for each in groups(rows[trusted]))
    return np.setdiff1d(rows.projectors, max(linked, key=len, default=[])).tolist()


def in_doubt(rows: Rows, cut_off: list[int]) -> list[int]:
    """Only most of a rig can stand for the world. If half is cut off, each half is in doubt against the other."""
    return cut_off if 2 * len(cut_off) < len(rows.projectors) else rows.projectors.tolist()


def placeable(rows: Rows) -> Rows:
    """The rows of the first group, which are all that can be placed in one world."""
    return next(iter(groups(rows)), rows[:0])
