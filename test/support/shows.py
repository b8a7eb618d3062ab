"""Shows for tests, and what projectors make of them."""

import numpy as np

from embcal_core.geometry import Transform
from embcal_core.mapping.rendering import blend, cast
from embcal_core.mapping.screens.mesh import Mesh
from embcal_core.mapping.screens.plane import Plane
from embcal_core.mapping.surface import Surface
from embcal_core.show import Show

WHITE = np.full((1, 1, 3), 255, np.uint8)
SQUARE_UV = np.array([[[0, 0], [0, 1], [1, 1]], [[0, 0], [1, 1], [1, 0]]], float)


def rectangle(width, height):
    """The corners of its two triangles, lying as a `Plane` does."""
    return np.dstack([(SQUARE_UV - 0.5) * (width, -height), np.zeros((2, 3))])


def on_plane(size, picture=WHITE, gamma=2.2):
    return Show(Plane(*size), Transform(), (picture,), gamma)


def on_surface(surface, gamma=2.2):
    return Show(Mesh(surface), Transform(), surface.textures, gamma)


def white(corners, gamma=2.2):
    count = len(corners)
    return on_surface(Surface(np.asarray(corners), np.zeros((count, 3, 2)), np.zeros(count, int), (WHITE,)), gamma)


def lights(show, projectors):
    return blend(cast(show, {name: (each.lens, each.world_from_projector) for name, each in projectors.items()}))
