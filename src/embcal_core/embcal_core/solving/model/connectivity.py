"""Which projectors and poses are linked, through shared views, into one rigid group."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from embcal_core.causes.poses import MIN_POSES
from embcal_core.solving.model.rows import Rows

_MIN_ROWS = 4  # for a projector: fewer cannot fix even a homography


def linking(rows: Rows) -> Rows:
    """The rows of the views that have enough of them to fix a pose against a projector."""
    return rows[np.bincount(rows.view)[rows.view] >= rows.kind.least_view_rows]


def groups(rows: Rows) -> list[Rows]:
    """The rows of each set of projectors and poses that is linked. First comes the largest with enough poses."""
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
    """The rows of the first group, which are all that can be placed in one world."""
    return next(iter(groups(rows)), rows[:0])
