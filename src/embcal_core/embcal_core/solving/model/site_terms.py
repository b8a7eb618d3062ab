"""Lays out the terms of the site model for one run, from a rough fit. The sizes here are what is usual on a site."""

import numpy as np

from embcal_core.geometry import Array
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.rows import Rows
from embcal_core.solving.model.site import CHANNELS, IMAGE_SHIFT, SHIFT, TURN, ZOOM, CameraTerms, ProjectorTerms, Site
from embcal_core.solving.model.state import State

# Makers give 1 to 2 px of drift in the first half hour. The other sizes are estimates, which the data then correct.
DRIFT_PX, VIBRATION_PX = 0.3, 0.05  # along each axis of the image
_SAG, _DECENTRE_RAD, _BEND_RAD = 0.01, 1e-3, 5e-4  # for 1 g. Sag is a share of the focal length.
_WARMING = 3e-4  # of a camera's focal length, over the run
_FRICTION_G = 0.01  # how far a lens sticks from where gravity would put it
_GRIP_RAD = 1.5e-4  # how far the stand or the hands bend the board
_SETTLING_G = 0.1  # between the mean attitudes of two runs with one board
_TIME_CONSTANT = 0.8  # of warming up, as a share of the run

# Over many poses, what is new at each averages out like noise. These keep its unknowns from slowing the solve.
MOST_VIBRATION_SLOTS, _MOST_PASSING_UNKNOWNS = 16, 600


def lay_out_site(state: State, rows: Rows, sizes: Array, bumps_to_come: Array, cameras_known: bool) -> Site:
    """With all coefficients zero. `cameras_known` means that an earlier solve gave the cameras."""
    time = np.interp(np.arange(len(state.poses)), rows.poses, np.linspace(0, 1, len(rows.poses) + 1)[1:])
    time = 1 - (1 - time) / max(1 - time[0], 1e-9)  # from 0 at the first pose to 1 at the last
    projector_terms = _projector_terms(state, rows, sizes, time, bumps_to_come)
    lasting = passing = _stacked(state, [])
    if rows.has_bearings:
        lasting, passing = _lasting_terms(state, rows, time, cameras_known), _passing_terms(state, len(rows.poses))
    return Site(
        projector_terms,
        np.zeros((len(state.projectors), len(projector_terms.effects))),
        lasting,
        np.zeros((len(state.cameras), len(lasting.effects))),
        passing,
        np.zeros((len(state.poses), len(passing.effects))),
    )


def most_terms(pose_count: int, camera_count: int) -> tuple[int, int, int]:
    """Of a projector that was bumped twice, of a pose and of a camera, before any is laid out."""
    return 10 + 2 * min(pose_count, MOST_VIBRATION_SLOTS) + 12, _passing_count(pose_count, camera_count), 18


def _passing_count(pose_count: int, camera_count: int) -> int:
    """Three of grip and three of each camera's friction, or those of grip alone, or none."""
    affordable = (count for count in (3 + 3 * camera_count, 3) if count * pose_count <= _MOST_PASSING_UNKNOWNS)
    return next(affordable, 0) if camera_count else 0


def _warming_to_come(time: Array) -> Array:
    return np.expm1((1 - time) / _TIME_CONSTANT) / np.expm1(1 / _TIME_CONSTANT)


def _projector_terms(state: State, rows: Rows, sizes: Array, time: Array, bumps_to_come: Array) -> ProjectorTerms:
    focals, half_widths, ones = np.exp(state.projectors[:, op.FOCAL]), sizes[:, 0] / 2, np.ones(len(sizes))
    channel = np.arange(CHANNELS)
    (u, v), (tilt, pan, roll) = channel[IMAGE_SHIFT], channel[TURN]
    # The image follows a usual warm-up curve, corrected by two harmonics. The lens also nods, rolls and zooms.
    warming = _warming_to_come(time)
    curves = warming, 0.25 * np.sin(np.pi * time), 0.12 * np.sin(2 * np.pi * time)
    drift = [(axis, ones, curve) for curve in curves for axis in (u, v)]
    drift += [(axis, 0.5 / focals, warming) for axis in (tilt, pan)]
    drift += [(axis, 0.25 / half_widths, warming) for axis in (roll, ZOOM)]

    seen = np.zeros(bumps_to_come.shape, bool)
    seen[rows.projector, rows.pose] = True
    slots, slot_count = _vibration_slots(seen), min(seen.sum(axis=1).max(), MOST_VIBRATION_SLOTS)

    terms = [("drift", axis, DRIFT_PX * scale) for axis, scale, _ in drift]
    terms += [("vibration", axis, VIBRATION_PX * ones) for axis in (u, v)] * slot_count
    terms += [("bump", axis, ones) for axis in np.r_[channel[SHIFT], channel[TURN]]] * bumps_to_come.max()
    effects, channels, scales = (np.array(each) for each in zip(*terms, strict=True))
    lenses = np.column_stack([focals, focals * np.exp(state.projectors[:, op.ASPECT]), state.projectors[:, op.CENTRE]])
    drift_curves = np.column_stack([curve for _, _, curve in drift])
    return ProjectorTerms(effects, channels, scales.T, drift_curves, slots, bumps_to_come, lenses)


def _vibration_slots(seen: Array) -> Array:
    """Neighbouring views share a slot if there are too many. Each new view merges two slots at most."""
    view, counts = seen.cumsum(axis=1) - 1, np.maximum(seen.sum(axis=1, keepdims=True), MOST_VIBRATION_SLOTS)
    size = 2 ** np.log2(counts // MOST_VIBRATION_SLOTS).astype(int)
    merged = -(-counts // size) - MOST_VIBRATION_SLOTS
    return np.maximum(view // (2 * size), view // size - merged)


def _lasting_terms(state: State, rows: Rows, time: Array, cameras_known: bool) -> CameraTerms:
    """Nothing says which way is down, so each effect of gravity has a term for each axis of the world."""
    along_board = state.board_axes - state.board_axes[rows.poses].mean(axis=0)  # (poses, world axis, board axis)
    along_camera = np.einsum("pwb,nbc->wpnc", along_board, state.camera_axes)
    zoom, bends, warming = _zoom(state), _bends(state)[:2], _warming_to_come(time)
    terms = [("sag", _SAG * pull[..., 2:] * zoom) for pull in along_camera]
    terms += [("decentre", _DECENTRE_RAD * _image_shift(state, pull[..., :2])) for pull in along_camera]
    terms += [("bend", _BEND_RAD * pull[:, None, None] * bend) for pull in along_board[:, :, 2].T for bend in bends]
    terms += [("warming", _WARMING * (warming - warming[rows.poses].mean())[:, None, None] * zoom)]
    if cameras_known:  # they were solved at another run's mean attitude
        slides = [_DECENTRE_RAD * _image_shift(state, state.camera_axes[:, axis, :2]) for axis in (0, 1)]
        terms += [("settling", _SETTLING_G * term) for term in (_SAG * zoom, *slides, *(_BEND_RAD * bends))]
    return _stacked(state, terms)


def _passing_terms(state: State, pose_count: int) -> CameraTerms:
    grip = [("grip", _GRIP_RAD * bend) for bend in _bends(state)]
    slides = [_SAG * _zoom(state), *(_DECENTRE_RAD * _image_shift(state, axis) for axis in np.eye(2))]
    friction = [
        ("friction", _FRICTION_G * own[:, None] * slide) for own in np.eye(len(state.cameras)) for slide in slides
    ]
    return _stacked(state, (grip + friction)[: _passing_count(pose_count, len(state.cameras))])


def _zoom(state: State) -> Array:
    return np.tile(np.eye(CHANNELS)[ZOOM], (len(state.cameras), 1))


def _image_shift(state: State, angles: Array) -> Array:
    """(..., cameras, CHANNELS) offsets that move each camera's principal point by (..., cameras, 2) radians."""
    return np.exp(state.cameras[:, op.FOCAL, None]) * angles @ np.eye(CHANNELS)[IMAGE_SHIFT]


def _bends(state: State) -> Array:
    """(3, cameras, CHANNELS): the board curved along x, curved along y, and twisted, to a slope of about 1."""
    places = state.cameras[:, op.POSITION][:, :2] - state.cameras[:, op.POSITION][:, :2].mean(axis=0)
    reach = max(np.sqrt(np.mean(np.sum(places**2, axis=1))), 1e-3)
    slopes = places @ np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 0.5], [0.5, 0]]]) / reach
    turns_in_board = slopes @ np.array([[0, -1, 0], [1, 0, 0]])
    from_board = np.linalg.solve(op.turn_rates(state.cameras[:, op.TURN]), state.camera_axes.swapaxes(1, 2))
    offsets = np.zeros((3, len(places), CHANNELS))
    offsets[..., SHIFT][..., 2] = np.sum(slopes * places, axis=2) / 2
    offsets[..., TURN] = np.einsum("nij,bnj->bni", from_board, turns_in_board)
    return offsets


def _stacked(state: State, terms: list[tuple[str, Array]]) -> CameraTerms:
    offsets = np.zeros((len(state.poses), len(state.cameras), CHANNELS, len(terms)))
    for column, (_, term) in enumerate(terms):
        offsets[..., column] = term
    return CameraTerms(np.array([effect for effect, _ in terms], str), offsets)
