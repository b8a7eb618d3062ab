"""Meshes in any format that embcal reads: glTF, GLB, STL and PLY through trimesh, and OBJ."""

import io
import json
import logging
import struct
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from embcal_core.errors import EmbcalError, name_some
from embcal_core.files.text import read_bytes
from embcal_core.formats.obj import read_obj
from embcal_core.geometry import Array
from embcal_core.limits import MAX_COORDINATE, MAX_MESH_BYTES, MAX_SIDE_PX
from embcal_core.mapping.surface import Surface, line_grid, plain_colour, uv_from_the_front

_BY_TRIMESH = (".gltf", ".glb", ".stl", ".ply")
_UNREAD = {".fbx", ".blend", ".3ds", ".dae", ".usd", ".usda", ".usdc", ".usdz", ".skp", ".step", ".stp", ".3dm", ".c4d"}
_UNREAD |= {".max", ".abc", ".dwg", ".dxf", ".3mf", ".e57", ".las", ".ifc"}
_COMPRESSIONS = {"KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_mesh_quantization"}
_NO_PICTURE = "Put it beside the mesh, or give a picture with --image."


def read_mesh(path: Path, texture: Array | None = None, metres_per_unit: float = 1.0) -> Surface:
    """A given `texture` covers the whole mesh, in place of the mesh's own materials."""
    if path.suffix.lower() in _UNREAD:
        raise EmbcalError(f"{path}: {path.suffix[1:].upper()} is not read. Export it as GLB, glTF, OBJ, PLY or STL.")
    if path.suffix.lower() not in _BY_TRIMESH:
        return read_obj(path, texture, metres_per_unit)  # trimesh's would fill the notch of a concave face
    parts = _parts(path, with_pictures=texture is None)
    corners = np.concatenate([corners for _, corners in parts])
    if not (np.abs(corners) <= MAX_COORDINATE).all():
        raise EmbcalError(f"{path}: a point is beyond the limit of {MAX_COORDINATE:g}. Remove that stray point.")
    part_index = np.repeat(np.arange(len(parts)), [len(corners) for _, corners in parts])
    uv = uv_from_the_front(corners)
    for n, (mesh, _) in enumerate(parts):
        if (own := getattr(mesh.visual, "uv", None)) is not None and len(own) == len(mesh.vertices):
            uv[part_index == n] = np.nan_to_num(own[mesh.faces]) * [1, -1] + [0, 1]  # trimesh's v runs upwards
    if texture is not None:
        return Surface(corners * metres_per_unit, uv, 0 * part_index, (texture,))
    looks = [_look(mesh) for mesh, _ in parts]
    distinct = {id(look): look for look in looks}
    texture_index = np.array([list(distinct).index(id(look)) for look in looks])[part_index]
    return Surface(corners * metres_per_unit, uv, texture_index, tuple(_texture(path, x) for x in distinct.values()))


def _parts(path: Path, with_pictures: bool) -> list[tuple[Any, Array]]:
    """Each mesh of the file's scene, with its (triangles, 3, 3) corners where the scene puts it."""
    import trimesh  # slow to load, and only meshes need it

    content, kind = read_bytes(path, MAX_MESH_BYTES), path.suffix[1:].lower()
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    try:
        _check_companions(path, content, with_pictures)
        resolver: Any = _Companions(path.parent)
        scene = trimesh.load_scene(io.BytesIO(content), kind, resolver, process=False)
        placed = [(scene.geometry[name], matrix) for matrix, name in map(scene.graph.get, scene.graph.nodes_geometry)]
        parts = [
            (mesh, mesh.triangles @ matrix[:3, :3].T + matrix[:3, 3])
            for mesh, matrix in placed
            if isinstance(mesh, trimesh.Trimesh) and len(mesh.faces)
        ]
    except EmbcalError:
        raise
    except Exception as error:  # the parsers raise all kinds on damage
        raise EmbcalError(f"{path}: not a whole {kind.upper()} file. Copy or export it again.") from error
    if not parts:
        raise EmbcalError(f"{path}: holds no faces, or is cut short. Export it as polygons, not as points or curves.")
    return parts


class _Companions:
    """Gives trimesh the files that a mesh names."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, name: str) -> bytes:
        return read_bytes(self._folder / unquote(name), MAX_MESH_BYTES)

    __getitem__ = get


def _check_companions(path: Path, content: bytes, with_pictures: bool) -> None:
    """trimesh would pass over a lost picture or a compressed mesh without a word."""
    buffers, pictures = [], []
    if path.suffix.lower() == ".ply":
        header = content[: content.find(b"end_header")].decode(errors="replace").splitlines()
        pictures = [line.split(maxsplit=2)[2].strip() for line in header if line.startswith("comment TextureFile ")]
    elif path.suffix.lower() != ".stl":
        text = content[20 : 20 + struct.unpack_from("<I", content, 12)[0]] if content[:4] == b"glTF" else content
        document = json.loads(text)
        if used := _COMPRESSIONS & set(document.get("extensionsRequired", ())):
            raise EmbcalError(f"{path}: {name_some(sorted(used))} is not read. Export it without compression.")
        buffers, pictures = (
            [each.get("uri", "data:") for each in document.get(key, ())] for key in ("buffers", "images")
        )
    for names, remedy in ((buffers, "Put it beside the mesh."), (pictures if with_pictures else [], _NO_PICTURE)):
        for name in names:
            if not name.startswith("data:") and not (path.parent / unquote(name)).is_file():
                raise EmbcalError(f"{path}: its file '{unquote(name)}' was not found. {remedy}")


def _look(mesh: Any) -> Any:
    """Its material's picture, or else its material's colour, or else None."""
    material = getattr(mesh.visual, "material", None)
    looks = (getattr(material, key, None) for key in ("baseColorTexture", "image", "baseColorFactor"))
    return next((look for look in looks if look is not None and not _is_placeholder(look)), None)


def _is_placeholder(look: Any) -> bool:
    """trimesh makes up a tiny picture for texture coordinates that have none."""
    return not isinstance(look, np.ndarray) and look.format is None


def _texture(path: Path, look: Any) -> Array:
    if look is None:
        return line_grid()
    if isinstance(look, np.ndarray):
        return plain_colour(look[:3] / 255)
    if max(look.size) > MAX_SIDE_PX:
        raise EmbcalError(f"{path}: a picture's side is over the limit of {MAX_SIDE_PX} pixels. Shrink it.")
    try:
        return np.array(look.convert("RGB"))[..., ::-1].copy()
    except OSError as error:
        raise EmbcalError(f"{path}: one of its pictures is damaged. Export it again, or give --image.") from error
