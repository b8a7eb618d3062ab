"""Which projectors and poses are linked, through shared views, into one rigid group."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from embcal_core.solving.model.rows import Rows

MIN_POSES = 3
_MIN_ROWS = 4  # for a projector


def linking(rows: Rows) -> Rows:
    """The rows of the views that fix a pose against a projector: two cameras with their bearings, or four points."""
    return rows[np.bincount(rows.view)[rows.view] >= (2 if rows.has_bearings else 4)]


def groups(rows: Rows) -> list[Rows]:
    """The sets that shared poses link: first the largest that has poses enough, and of equals the earliest."""
    links = linking(rows)
    links = links[np.bincount(rows.projector)[links.projector] >= _MIN_ROWS]
    if not len(links):
        return []
    offset = rows.projector.max() + 1
    size = offset + rows.pose.max() + 1
    graph = coo_matrix((np.ones(len(links)), (links.projector, offset + links.pose)), shape=(size, size))
    labels = connected_components(graph, directed=False)[1]
    own, posed = labels[rows.projector], labels[offset + rows.pose]
    found = [rows[(own == label) & (posed == label)] for label in np.unique(labels[links.projector])]
    return sorted(found, key=lambda group: (len(group.poses) < MIN_POSES, -len(group.projectors), group.poses[0]))


def placeable(rows: Rows) -> Rows:
    """The first group."""
    return next(iter(groups(rows)), rows[:0])
