"""Four points fit a homography exactly, right or wrong. But not every homography is a projector's.

A projector has square pixels, and stands where the cameras see it. That leaves a wrong pixel less room to hide.
Rays here are slopes in the board frame, as complex (x + iy) / z.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.optimize import leastsq

from embcal_core.board import Board
from embcal_core.geometry import Array
from embcal_core.measurements import Observation
from embcal_core.measuring.directions import measured_roll, slopes
from embcal_core.rig import Rig
from embcal_core.solving.model.cameras import face_rays

# Standard deviations: of a bearing by the rig's field of view, and by a solved lens; of the slope from a projector's
# axis to the board; and of the stretch that lens distortion gives one part of an image.
_DRAWN_RAD, _SOLVED_RAD = np.radians(2.5), np.radians(0.2)
_OFF_AXIS, _STRETCH = 0.5, 0.006
_MAX_CHI_SQUARED = 5.0  # for each camera; right observations give under half of that
_SAME_SHAPE, _MAX_TURN_RAD = 0.8, np.radians(25)


def fits_a_projector(rig: Rig, board: Board, seen: Sequence[Observation], crossings_mm: Array, sigma_px: float) -> bool:
    """Whether some projector could give these pixels and bearings. True too if the cameras' rolls are unknown."""
    found = [_bearing(rig, board, observation) for observation in seen]
    if None in found:
        return True
    pixels = np.array([observation.projector_px for observation in seen])
    pixels /= (1, rig.projector(seen[0].projector).pixel_aspect)
    mirrored = np.linalg.det(np.cov(crossings_mm.T, pixels.T)[:2, 2:]) > 0
    places, image = crossings_mm @ (1e-3, 1e-3j), pixels @ (1, 1j if mirrored else -1j)
    sigma_rad = _SOLVED_RAD if board.solved else _DRAWN_RAD
    # Crossings cannot tell a lens that stands proud of the face from one behind it that is upside down.
    for sign, axis in itertools.product((1,) if board.solved else (1, -1), (0.3j, -0.3j, 0.3, -0.3)):
        bearings = sign * np.array(found)
        start = [bearings.mean().real, bearings.mean().imag, axis.real, axis.imag, 0, 0, 0.4]
        data = places - places.mean(), (image - image.mean()) / sigma_px, bearings, sigma_rad
        left = leastsq(_residuals, start, data, full_output=True, ftol=1e-3, diag=np.ones(7), factor=0.3)[2]["fvec"]
        if left @ left < _MAX_CHI_SQUARED * len(seen):
            return True
    return False


def turned_otherwise(rig: Rig, board: Board, observations: Sequence[Observation]) -> bool:
    """Whether the board file has a camera at the wrong roll, judged by the pattern of projectors that two see."""
    seen: dict[str, dict[str, complex]] = defaultdict(dict)
    for observation in observations:
        if (bearing := _bearing(rig, board, observation)) is not None:
            seen[observation.camera][observation.projector] = bearing
    for one, other in itertools.combinations(seen.values(), 2):
        if len(shared := [(one[name], other[name]) for name in one if name in other]) >= 3:
            a, b = (np.array(shared) - np.mean(shared, axis=0)).T
            turn = np.vdot(a, b) / max(np.vdot(a, a).real, np.vdot(b, b).real, 1e-12)
            # Parallax changes the pattern's shape too. Half a turn is left open, as above.
            if abs(turn) > _SAME_SHAPE and abs(turn.imag) > np.sin(_MAX_TURN_RAD):
                return True
    return False


def _bearing(rig: Rig, board: Board, observation: Observation) -> complex | None:
    spec, pixel = rig.camera(observation.camera), np.array([observation.camera_px])
    if board.solved:
        x, y, z = face_rays(spec, board.solved.optics[rig.cameras.index(spec)], pixel)[0]
        return complex(x, y) / z
    roll = measured_roll(spec, board.measured[spec.name].pairs)
    return None if roll is None else slopes(spec, pixel, roll)[0]


def _residuals(x: Array, places: Array, image: Array, bearings: Array, sigma_rad: float) -> Array:
    """The unknowns: the ray to the projector, the slope of its axis from that ray, its stretch, and 1 / its z."""
    direction, axis, stretch = complex(x[0], x[1]), complex(x[2], x[3]), complex(x[4], x[5])
    rays = direction - places * abs(x[6])
    model = _turned(_turned(rays, direction), axis)
    model += stretch * model.conj()
    model -= model.mean()
    zoom_and_roll = np.vdot(model, image) / (np.vdot(model, model) + 1e-30)
    off_bearing = (rays - bearings) / (1 + abs(bearings) ** 2) / sigma_rad
    return np.concatenate([image - zoom_and_roll * model, off_bearing, [axis / _OFF_AXIS, stretch / _STRETCH]]).view(
        float
    )


def _turned(rays: Array, towards: complex) -> Array:
    """After the shortest turn that takes `towards` to the z axis."""
    length = np.hypot(1, abs(towards))
    along = (rays * towards.conjugate()).real
    return (rays * length - towards * (1 + along / (1 + length))) / (1 + along)
