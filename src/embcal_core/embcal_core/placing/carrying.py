"""Carries a calibration into the marks' frame, with its predicted errors and its verdicts."""

from dataclasses import replace

import numpy as np

from embcal_core.calibration import PARAMETERS, Calibration, Placing, ProjectorCalibration, WorldError
from embcal_core.expected_error import (
    error_field,
    graded_for_placing,
    point_motions,
    with_expectation,
    with_world_error,
)
from embcal_core.geometry import Array
from embcal_core.placing.similarity import Similarity

_POSE_PARAMETERS = PARAMETERS[-6:]


def carried(
    calibration: Calibration, placing: Similarity, world: WorldError, record: Placing, notes: list[str]
) -> Calibration:
    projectors, verdicts = {}, dict(calibration.verdicts)
    for name, before in calibration.projectors.items():
        field = error_field(calibration, name)
        moved = replace(before, world_from_projector=placing.carry(before.world_from_projector))
        after = with_world_error(moved, replace(field, depth_m=placing.scale * field.depth_m), world)
        assert after.uncertainty
        sigma = _carried_sigma(before, calibration.world_error, after, world, placing)
        projectors[name] = replace(after, uncertainty=replace(after.uncertainty, sigma=sigma))
        verdicts[name] = with_expectation(
            graded_for_placing(verdicts[name], after.uncertainty.volume_px), after.uncertainty
        )
    frame = f"The world is the frame of {record.marks} marks, which fit to {record.rms_px:.2f} px."
    return replace(
        calibration,
        projectors=projectors,
        verdicts=verdicts,
        world_from_board={name: placing.carry(pose) for name, pose in calibration.world_from_board.items()},
        scale_source="marks",
        scale_sigma=float(np.sqrt(world.covariance[6, 6])),
        notes=(frame, *notes),
        world_error=world,
        placing=record,
    )


def _carried_sigma(
    before: ProjectorCalibration,
    old: WorldError | None,
    after: ProjectorCalibration,
    new: WorldError,
    placing: Similarity,
) -> dict[str, float]:
    """The old frame's share of the pose's variances is exchanged for the new one's."""
    sigma = before.uncertainty.sigma if before.uncertainty else dict.fromkeys(PARAMETERS, 0.0)
    whole = np.square([sigma[key] for key in _POSE_PARAMETERS])
    own = np.maximum(whole - _frame_variances(before, old), whole / 100) if old else whole
    own[:3] = (placing.scale * placing.rotation) ** 2 @ own[:3]
    return sigma | dict(zip(_POSE_PARAMETERS, np.sqrt(own + _frame_variances(after, new)).tolist(), strict=True))


def _frame_variances(projector: ProjectorCalibration, world: WorldError) -> Array:
    pose = projector.world_from_projector
    by_motion = np.vstack([point_motions(pose.translation - world.centre), pose.rotation.T @ np.eye(7)[3:6]])
    return np.sum(by_motion @ world.covariance * by_motion, axis=1)
