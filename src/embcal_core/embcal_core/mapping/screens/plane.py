"""A flat screen."""

from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array
from embcal_core.show import Hits, Screen


@dataclass(frozen=True)
class Plane(Screen):
    """A rectangle that lies as the board does in its frame: centred, with x right and y up in the picture."""

    width_m: float
    height_m: float

    def hits(self, origin: Array, rays: Array, faces: Array) -> Hits:
        x, y, z = origin.tolist()
        with np.errstate(all="ignore"):  # a ray may run along the plane
            distances = -z / rays[2]
            across, up = x + distances * rays[0], y + distances * rays[1]
            from_centre = np.array([across / self.width_m, up / -self.height_m])
        distances[~((distances > 0) & (np.abs(from_centre) <= 0.5).all(axis=0))] = np.nan
        normals = np.broadcast_to(np.array([[0], [0], [1]], np.float32), rays.shape)
        return Hits(distances, normals, np.where(np.isnan(distances), np.nan, from_centre + 0.5))
