"""How a board's cameras change on a site. The sizes are estimates, which the data correct."""

import numpy as np

from embcal_core.geometry import Array
from embcal_core.resources import exp_of_slice
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.site import CHANNELS, IMAGE_SHIFT, ROTATION, SHIFT, ZOOM, CameraTerms, warming_to_come
from embcal_core.solving.model.state import SolverState

_SAG, _DECENTRE_RAD, _BEND_RAD = 0.01, 1e-3, 5e-4  # for 1 g. Sag is a share of the focal length.
_WARMING = 3e-4  # of a camera's focal length, over the run
_FRICTION_G = 0.01  # how far a lens sticks from where gravity would put it
_GRIP_RAD = 1.5e-4  # how far the stand or the hands bend the board
_SETTLING_G = 0.1  # between the mean attitudes of two runs with one board
_STABILISER_RAD, _BREATHING = 3e-3, 2e-4  # of a lone camera: its principal point, and a share of its focal length
_LEAST_LIFT = 0.02  # times the slope and the reach: about 2 µm for a usual bend
_MOST_PER_POSE_UNKNOWNS = 600  # over many poses they average out like noise, and would only slow the solve


def per_run_terms(state: SolverState, rows: Rows, time: Array, cameras_known: bool) -> CameraTerms:
    """Nothing says which way is down, so each effect of gravity has a term for each axis of the world."""
    along_board = state.board_axes - state.board_axes[rows.poses].mean(axis=0)  # (poses, world axis, board axis)
    along_camera = np.einsum("pwb,nbc->wpnc", along_board, state.camera_axes)
    zoom, bends, warming = _zoom(state), _bends(state)[:2], warming_to_come(time)
    terms = [("sag", _SAG * pull[..., 2:] * zoom) for pull in along_camera]
    terms += [("decentre", _DECENTRE_RAD * _image_shift(state, pull[..., :2])) for pull in along_camera]
    terms += [("bend", _BEND_RAD * pull[:, None, None] * bend) for pull in along_board[:, :, 2].T for bend in bends]
    terms += [("warming", _WARMING * (warming - warming[rows.poses].mean())[:, None, None] * zoom)]
    if cameras_known:  # they were solved at another run's mean attitude
        slides = [_DECENTRE_RAD * _image_shift(state, state.camera_axes[:, axis, :2]) for axis in (0, 1)]
        terms += [("settling", _SETTLING_G * term) for term in (_SAG * zoom, *slides, *(_BEND_RAD * bends))]
    return stacked(state, terms)


def per_pose_terms(state: SolverState, pose_count: int) -> CameraTerms:
    count, bends = per_pose_count(pose_count, len(state.cameras)), _bends(state)
    if count <= len(bends):  # what is left of grip is its tilt of the cameras. It also lifts them, by a few microns.
        bends[..., SHIFT] = 0
    grip = [("grip", _GRIP_RAD * bend) for bend in bends]
    slides = [_SAG * _zoom(state), *(_DECENTRE_RAD * _image_shift(state, axis) for axis in np.eye(2))]
    friction = [
        ("friction", _FRICTION_G * own[:, None] * slide) for own in np.eye(len(state.cameras)) for slide in slides
    ]
    return stacked(state, (grip + friction)[:count])


def lone_per_pose_terms(state: SolverState) -> CameraTerms:
    """A phone's optical stabiliser leaves its lens somewhere else at each pose, and its focus may creep."""
    slides = [("stabiliser", _STABILISER_RAD * _image_shift(state, axis)) for axis in np.eye(2)]
    return stacked(state, [*slides, ("breathing", _BREATHING * _zoom(state))])


def _zoom(state: SolverState) -> Array:
    return np.tile(np.eye(CHANNELS)[ZOOM], (len(state.cameras), 1))


def _image_shift(state: SolverState, angles: Array) -> Array:
    """(..., cameras, CHANNELS) offsets that move each camera's principal point by (..., cameras, 2) radians."""
    return exp_of_slice(state.cameras[:, op.FOCAL, None]) * angles @ np.eye(CHANNELS)[IMAGE_SHIFT]


def _bends(state: SolverState) -> Array:
    """(3, cameras, CHANNELS): the board curved along x, curved along y, and twisted, to a slope of about 1."""
    places = state.cameras[:, op.POSITION][:, :2] - state.cameras[:, op.POSITION][:, :2].mean(axis=0)
    reach = max(np.sqrt(np.mean(np.sum(places**2, axis=1))), 1e-3)
    slopes = places @ np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 0.5], [0.5, 0]]]) / reach
    turns_in_board = slopes @ np.array([[0, -1, 0], [1, 0, 0]])
    from_board = np.linalg.solve(op.rotation_jacobians(state.cameras[:, op.ROTATION]), state.camera_axes.swapaxes(1, 2))
    offsets = np.zeros((3, len(places), CHANNELS))
    # A lift that all cameras share is a move of the board. At the corners of a rectangle, curving gives no other.
    lifts = np.sum(slopes * places, axis=2) / 2
    lifts -= lifts.mean(axis=1, keepdims=True)
    offsets[..., SHIFT][..., 2] = lifts * (np.abs(lifts).max(axis=1, keepdims=True) > _LEAST_LIFT * reach)
    offsets[..., ROTATION] = np.einsum("nij,bnj->bni", from_board, turns_in_board)
    return offsets


def per_pose_count(pose_count: int, camera_count: int) -> int:
    """Three of grip and three of each camera's friction, or those of grip alone, or none."""
    affordable = (count for count in (3 + 3 * camera_count, 3) if count * pose_count <= _MOST_PER_POSE_UNKNOWNS)
    return next(affordable, 0) if camera_count else 0


def stacked(state: SolverState, terms: list[tuple[str, Array]]) -> CameraTerms:
    offsets = np.zeros((len(state.poses), len(state.cameras), CHANNELS, len(terms)))
    for column, (_, term) in enumerate(terms):
        offsets[..., column] = term
    return CameraTerms(np.array([effect for effect, _ in terms], str), offsets)
