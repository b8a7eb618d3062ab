"""Simulated measurements, sound and spoilt, for the solver's tests."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from embcal_core.geometry import Transform
from embcal_core.measurements import BoardPoint
from embcal_core.measuring.board_fit import fit_board
from embcal_core.pipeline import solve
from embcal_sim.scenes import make_scene
from embcal_sim.site import at_pose
from embcal_sim.truth import measure_pairs, observe

scene_of = cache(make_scene)


def seen(scene, noise_px=0.02):
    return observe(scene, np.random.default_rng(0), noise_px)


def measured_board(scene):
    return fit_board(scene.rig, measure_pairs(scene, np.random.default_rng(1)))


@cache
def solved(name):
    """With the board measured."""
    scene = scene_of(name)
    return solve(scene.rig, seen(scene), measured_board(scene))


def board_points(scene, noise_px=0.05):
    rng, points = np.random.default_rng(0), []
    grid = np.mgrid[-200:201:100, -140:141:70].reshape(2, -1).T
    for index, pose in enumerate(scene.poses):
        for name, projector in at_pose(scene, index).projectors.items():
            pixels = projector.project(pose.apply(np.insert(grid / 1e3, 2, 0, axis=1)))
            points += [
                BoardPoint(f"pose_{index:02d}", name, tuple(mm), tuple(rng.normal(pixel, noise_px)))
                for mm, pixel in zip(grid, pixels, strict=True)
                if projector.lens.contains(pixel)
            ]
    return points


def warped(measurements, name, warp):
    return [
        replace(each, projector_px=warp(*each.projector_px)) if each.projector == name else each
        for each in measurements
    ]


def turn(*degrees):
    return Transform(Rotation.from_rotvec(np.radians(degrees)).as_matrix())


def bumped(scene, *bumps):
    return replace(scene, site=replace(scene.site, bumps=bumps))


def outcomes(calibration):
    return {name: f"{verdict.grade} {verdict.cause}".strip() for name, verdict in calibration.verdicts.items()}
