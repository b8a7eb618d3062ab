"""Fisheye lenses that the rig does not declare.

Fitted as a pinhole, one either fails or fits only where the board was. So any lens that might be one is tried as one.
"""

from dataclasses import replace

from embcal_core.calibration import ProjectorCalibration, Verdict
from embcal_core.lenses import LENS_MODELS
from embcal_core.rig import Rig

_MISFITS = ("poor_fit", "keystone", "wrong_drawing", "board_changed", "moved", "outliers", "wrong_resolution")
_WIDE = 0.75  # focal length over image width, for 76° across. No fisheye is narrower.
# A fisheye fitted as a pinhole has a k1 of -1/4 to -3/8, less what the prior holds back; an ordinary lens has about 0.
# Fitted as a fisheye, the two have -1/24 to 1/12, and 1/3.
_BARREL_AS_PINHOLE, _SURELY_BARREL, _MOST_AS_FISHEYE = -0.04, -0.2, 0.17

Solved = dict[int, ProjectorCalibration]


def suspected_fisheyes(rig: Rig, projectors: Solved, verdicts: dict[int, Verdict]) -> list[int]:
    return [
        m
        for m, spec in enumerate(rig.projectors)
        if LENS_MODELS[spec.lens].rectilinear and _may_be_one(projectors.get(m), verdicts[m])
    ]


def proven_fisheyes(suspects: list[int], as_fisheyes: Solved, verdicts: dict[int, Verdict]) -> list[int]:
    """From a solve in which the suspects were declared."""
    fitting = [
        m for m in suspects if verdicts[m].grade != "failed" and verdicts[m].cause not in ("poor_fit", "keystone")
    ]
    return [m for m in fitting if _is_wide(as_fisheyes[m]) and as_fisheyes[m].lens.D[0] < _MOST_AS_FISHEYE]


def is_surely_fisheye(projector: ProjectorCalibration) -> bool:
    return projector.lens.model.rectilinear and _is_wide(projector) and projector.lens.D[0] < _SURELY_BARREL


def with_fisheyes(rig: Rig, numbers: list[int]) -> Rig:
    specs = (replace(spec, lens="fisheye") if m in numbers else spec for m, spec in enumerate(rig.projectors))
    return replace(rig, projectors=tuple(specs))


def _may_be_one(projector: ProjectorCalibration | None, verdict: Verdict) -> bool:
    if verdict.grade == "failed" or not projector:
        return verdict.cause in (*_MISFITS, "imprecise")
    return _is_wide(projector) and (verdict.cause in _MISFITS or projector.lens.D[0] < _BARREL_AS_PINHOLE)


def _is_wide(projector: ProjectorCalibration) -> bool:
    return bool(projector.lens.K[0, 0] < _WIDE * projector.lens.resolution[0])
