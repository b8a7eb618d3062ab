"""Scores decoded poses against the simulator's truth."""

from dataclasses import dataclass

import numpy as np

from embcal_sim.truth import true_observations


@dataclass
class Score:
    rms_px: float
    missed: float  # share of the lit cameras
    wrong: int  # over a pixel off in the projector or the camera, or not lit at all
    camera_rms_px: float


def score(scene, pose_index, observations):
    return score_against(true_observations(scene, pose_index), observations)


def score_take(take, observations):
    """Against the board's mean pose over the loop in the middle of the recording."""
    middle_s = np.mean([times_s[[0, -1]] for times_s in take.times_s.values()])
    loop_s = middle_s + take.stage.sequence.loop_s * np.linspace(-0.5, 0.5, 100)
    return score_against(take.stage.truth(loop_s), observations)


def score_against(true, observations):
    truth = {(o.camera, o.projector): o for o in true}
    errors = np.array(
        [
            [
                np.linalg.norm(np.subtract(o.projector_px, truth[o.camera, o.projector].projector_px)),
                np.linalg.norm(np.subtract(o.camera_px, truth[o.camera, o.projector].camera_px)),
            ]
            for o in observations
            if (o.camera, o.projector) in truth
        ]
    ).reshape(-1, 2)
    right = errors[errors.max(axis=1, initial=0) <= 1]
    rms, camera_rms = np.sqrt((right**2).sum(axis=0) / max(len(right), 1))
    return Score(rms, 1 - len(errors) / max(len(truth), 1), len(observations) - len(right), camera_rms)


def kinds(pose):
    return {finding.kind for finding in pose.findings}


def causes(pose, kind):
    return [cause for cause in pose.causes if isinstance(cause, kind)]
