"""Wavefront OBJ meshes, as modelling and scanning tools write them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from embcal_core.errors import EmbcalError
from embcal_core.formats.mtl import material_textures
from embcal_core.formats.obj_statements import Statement, read_statements
from embcal_core.geometry import Array
from embcal_core.mapping.surface import Surface, line_grid, uv_from_the_front


def read_obj(path: Path, texture: Array | None = None, metres_per_unit: float = 1.0) -> Surface:
    """A given `texture` covers the whole mesh, and the mesh's own materials are then not read."""
    vertices: list[list[float]] = []
    uvs: list[list[float]] = []
    triangles: list[tuple[int, ...]] = []  # three vertices, three texture coordinates (-1 for none), the material
    libraries: list[Statement] = []
    materials, material = {"": 0}, 0
    for statement in read_statements(path):
        if statement.keyword == "v":
            vertices.append(statement.numbers(3)[:3])  # a weight or a colour may follow
        elif statement.keyword == "vt":
            uvs.append([*statement.numbers(1), 0.0][:2])
        elif statement.keyword == "f":
            v, t = _face(statement, len(vertices), len(uvs))
            for a, b, c in [(0, 1, 2)] if len(v) == 3 else _split([vertices[n] for n in v]):
                triangles.append((v[a], v[b], v[c], t[a], t[b], t[c], material))
        elif statement.keyword == "usemtl":
            material = materials.setdefault(statement.rest, len(materials))
        elif statement.keyword == "mtllib":
            libraries.append(statement)
    if not triangles:
        raise EmbcalError(f"{path}: holds no faces. Export it as an OBJ of polygons, not of points, curves or NURBS.")

    table = np.array(triangles)
    corners = np.array(vertices)[table[:, :3]] * metres_per_unit
    uv = np.array([*uvs, [0, 0]])[table[:, 3:6]] * [1, -1] + [0, 1]  # OBJ's v runs upwards
    uv = np.where((table[:, 3:6] < 0).any(axis=1)[:, None, None], uv_from_the_front(corners), uv)
    if texture is not None or not libraries:
        return Surface(corners, uv, np.zeros(len(table), int), (line_grid() if texture is None else texture,))
    used, texture_index = np.unique(table[:, 6], return_inverse=True)
    return Surface(corners, uv, texture_index, material_textures(libraries, [list(materials)[n] for n in used]))


def _face(statement: Statement, vertex_count: int, uv_count: int) -> tuple[list[int], list[int]]:
    vertices, uvs = [], []
    for word in statement.words():
        vertex, uv, *_ = f"{word}/".split("/")
        vertices.append(_index(statement, vertex, vertex_count, "vertex"))
        # Some tools number texture coordinates that they never write.
        uvs.append(_index(statement, uv, uv_count, "texture coordinate") if uv and uv_count else -1)
    if len(vertices) < 3:
        raise statement.error("a face needs three corners. Export the mesh again.")
    return vertices, uvs


def _index(statement: Statement, word: str, count: int, what: str) -> int:
    try:
        number = int(word)
    except ValueError:
        number = 0
    if not 0 < abs(number) <= count:
        raise statement.error(f"there is no {what} '{word}' among the {count} above. Export the mesh again.")
    return number - 1 if number > 0 else count + number


def _split(polygon: list[list[float]]) -> Iterator[tuple[int, int, int]]:
    """Cuts off ears, since a plain fan would cover the notch of a concave face such as an L-shaped wall."""
    flat = _flattened(polygon)

    def turn(a: int, b: int, c: int) -> float:
        return ((flat[b] - flat[a]).conjugate() * (flat[c] - flat[a])).imag

    def is_ear(a: int, b: int, c: int) -> bool:
        others = (n for n in left if flat[n] not in (flat[a], flat[b], flat[c]))
        return turn(a, b, c) > 0 and not any(min(turn(a, b, n), turn(b, c, n), turn(c, a, n)) >= 0 for n in others)

    left = list(range(len(flat)))
    while len(left) > 3:
        ear = next((n for n in range(1, len(left)) if is_ear(left[n - 1], left[n], left[(n + 1) % len(left)])), 0)
        yield left[ear - 1], left[ear], left[(ear + 1) % len(left)]
        del left[ear]
    yield left[0], left[1], left[2]


def _flattened(polygon: list[list[float]]) -> list[complex]:
    """The polygon seen along the axis that shows most of it, running anticlockwise."""
    views = ([complex(p[i], p[j]) for p in polygon] for i, j in ((0, 1), (1, 2), (2, 0)))
    areas = ((sum((flat[n - 1].conjugate() * flat[n]).imag for n in range(len(flat))), flat) for flat in views)
    area, flat = max(areas, key=lambda pair: abs(pair[0]))
    return flat if area > 0 else [point.conjugate() for point in flat]
