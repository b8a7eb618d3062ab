"""The pictures and colours of an OBJ's materials, from its MTL files."""

import functools
import re
from pathlib import Path

import numpy as np

from embcal_core.files.images import read_texture
from embcal_core.formats.obj_statements import Statement, read_statements
from embcal_core.geometry import Array
from embcal_core.mapping.surface import line_grid, plain_colour

_OPTION = re.compile(r"(-\w+)((?:\s+(?:[-+]?[\d.]+(?:e[-+]?\d+)?|on|off|[rgbmlz])(?=\s))+)\s+")
_REMEDY = "Put it beside the mesh, or give a picture with --image."


def material_textures(libraries: list[Statement], names: list[str]) -> tuple[Array, ...]:
    """Each material's `map_Kd`, or else its colour `Kd`, or else the line grid."""
    materials: dict[str, dict[str, Statement]] = {}
    for path in dict.fromkeys(path for library in libraries for path in _library_files(library)):
        material: dict[str, Statement] = {}
        for statement in read_statements(path):
            if statement.keyword == "newmtl":
                material = materials.setdefault(statement.rest.lower(), {})
            material[statement.keyword] = statement
    only = next(iter(materials.values())) if len(materials) == 1 else {}  # scanners may leave out `usemtl`
    read_once = functools.cache(read_texture)
    return tuple(
        read_once(_picture_file(material["map_kd"])) if "map_kd" in material else _plain(material.get("kd"))
        for material in (materials.get(name.lower(), only) for name in names)
    )


def _library_files(library: Statement) -> list[Path]:
    """One name that may hold spaces, or several names."""
    for names in ([library.rest], library.words()):
        found = [path for name in names if (path := library.find_file(name))]
        if found and len(found) == len(names):
            return found
    raise library.error(f"the material file '{library.rest}' was not found. {_REMEDY}")


def _picture_file(statement: Statement) -> Path:
    name = statement.rest
    while option := _OPTION.match(name):
        neutral = {"-s": 1, "-o": 0}.get(option[1])
        if neutral is not None and any(n != neutral for n in statement._replace(rest=option[2]).numbers(1)[:2]):
            raise statement.error(f"'{option[0].strip()}' moves the texture. Apply that to the UVs, and export again.")
        name = name[option.end() :]
    path = statement.find_file(name)
    if path is None:
        raise statement.error(f"the texture '{name}' was not found. {_REMEDY}")
    return path


def _plain(colour: Statement | None) -> Array:
    return line_grid() if colour is None else plain_colour(np.resize(colour.numbers(1), 3))
