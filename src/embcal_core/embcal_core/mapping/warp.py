"""One projector's warp and blend, which turn any picture into its image."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from embcal_core.geometry import Array

GAMMA = 2.2  # a projector's light goes with this power of its input
_TEXELS_A_PIXEL = 1.5


@dataclass(frozen=True, eq=False)
class Warp:
    uv: Array  # float32 (height, width, 2): what each pixel shows; (0, 0) is the picture's top-left corner
    gain: Array  # float32 (height, width): by which it multiplies the picture's values; 0 where it lights nothing
    repeats: bool = False  # beyond 0 and 1 the picture starts again; otherwise its edge goes on

    @cached_property
    def finest(self) -> Array:
        """The largest width and height of a picture that are worth showing. Finer detail would turn into moiré."""
        here, right, below = np.s_[:-1:4, :-1:4], np.s_[:-1:4, 1::4], np.s_[1::4, :-1:4]
        inner = (self.gain[here] > 0) & (self.gain[right] > 0) & (self.gain[below] > 0)
        if not inner.any():
            return np.full(2, np.inf)
        uv_per_pixel = np.hypot(self.uv[right] - self.uv[here], self.uv[below] - self.uv[here])[inner]
        return np.ceil(_TEXELS_A_PIXEL / np.median(uv_per_pixel, axis=0).clip(1e-9))

    def apply(self, picture: Array) -> Array:
        """On the processor, from BGR to BGR."""
        width, height = np.minimum(picture.shape[1::-1], self.finest).astype(int).tolist()
        shrunk = cv2.resize(picture, (width, height), interpolation=cv2.INTER_AREA)
        uv = self.uv % 1 if self.repeats else self.uv
        texels = cv2.transform(uv, np.array([[width, 0, -0.5], [0, height, -0.5]]))
        border = cv2.BORDER_WRAP if self.repeats else cv2.BORDER_REPLICATE
        image = cv2.remap(shrunk, texels, None, cv2.INTER_LINEAR, borderMode=border)
        return cv2.multiply(image, cv2.merge([self.gain] * 3), dtype=cv2.CV_8U)
