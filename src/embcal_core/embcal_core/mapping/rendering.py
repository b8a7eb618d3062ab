"""Each projector's image of a textured surface."""

from collections.abc import Iterator, Mapping

import cv2
import numpy as np

from embcal_core.geometry import Array, Lens, Transform
from embcal_core.mapping.beam import Beam
from embcal_core.mapping.blending import Blend
from embcal_core.mapping.surface import Surface

GAMMA = 2.2  # a projector's light goes with this power of its input


def render_images(
    surface: Surface, projectors: Mapping[str, tuple[Lens, Transform]], gamma: float = GAMMA
) -> Iterator[tuple[str, Array]]:
    """BGR images, one at a time. Each projector is given as its lens and its `surface_from_projector`."""
    beams = {name: Beam(surface, lens, pose) for name, (lens, pose) in projectors.items()}
    if beams:
        blend = Blend(beams.values())
        for name, beam in beams.items():
            yield name, shaded_image(beam, blend.shares(beam) ** (1 / gamma))


def shaded_image(beam: Beam, gain: Array) -> Array:
    """The surface's pictures as the beam must show them, dimmed by a (height, width) gain."""
    return cv2.multiply(_textured(beam), cv2.merge([gain] * 3), dtype=cv2.CV_8U)


def _textured(beam: Beam) -> Array:
    surface, uv = beam.surface, beam.content_uv()
    image = np.zeros((*beam.triangles.shape, 3), np.uint8)
    texture_index = np.append(surface.texture_index, -1)[beam.triangles]
    for index, texture in enumerate(surface.textures):
        mask = (texture_index == index).view(np.uint8)
        left, top, width, height = cv2.boundingRect(mask)
        if width:
            box = np.s_[top : top + height, left : left + width]
            repeats = np.abs(surface.uv[surface.texture_index == index] - 0.5).max() > 0.501
            cv2.copyTo(_sampled(texture, uv[box], mask[box], repeats), mask[box], image[box])
    return image


def _sampled(texture: Array, uv: Array, mask: Array, repeats: bool) -> Array:
    texture = _shrunk(texture, uv, mask)
    u, v = (cv2.patchNaNs(uv[..., n].copy(), 0) for n in (0, 1))
    if repeats:
        u, v = u % 1, v % 1
    height, width = texture.shape[:2]
    border = cv2.BORDER_WRAP if repeats else cv2.BORDER_REPLICATE
    return cv2.remap(texture, u * width - 0.5, v * height - 0.5, cv2.INTER_LINEAR, borderMode=border)


def _shrunk(texture: Array, uv: Array, mask: Array) -> Array:
    """The texture at about the size at which it is shown, since finer detail would turn into moiré."""
    here, right, below = np.s_[:-1:4, :-1:4], np.s_[:-1:4, 1::4], np.s_[1::4, :-1:4]
    inner = (mask[here] & mask[right] & mask[below]) > 0
    if not inner.any():
        return texture
    uv_per_pixel = np.median(np.hypot(uv[right] - uv[here], uv[below] - uv[here])[inner], axis=0)
    size = np.minimum(texture.shape[1::-1], np.ceil(1.5 / uv_per_pixel.clip(1e-9)))
    return cv2.resize(texture, (int(size[0]), int(size[1])), interpolation=cv2.INTER_AREA)
