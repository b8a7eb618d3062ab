"""How often the truth lies within the 95 % intervals of the joint solve, over random simulated sites."""

import argparse
from collections import defaultdict

import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import trange

from embcal_core.measuring.board_fit import fit_board
from embcal_core.pipeline import solve
from embcal_sim.scenes import random_scene
from embcal_sim.site import on_site, random_site
from embcal_sim.truth import image_errors, measure_pairs, observe, volume_errors

GROUPS = {
    "focal lengths": slice(0, 2),
    "principal point": slice(2, 4),
    "distortion": slice(4, 9),
    "position": slice(9, 12),
    "orientation": slice(12, 15),
    "all parameters": slice(0, 15),
}
Z_95 = 1.96


def deviations(solved, true) -> np.ndarray:
    """In the order of `Uncertainty.sigma`, and in its units."""
    found, wanted = solved.world_from_projector, true.world_from_projector
    differences = [
        (solved.lens.K - true.lens.K)[[0, 1, 0, 1], [0, 1, 2, 2]],
        solved.lens.D - true.lens.D,
        found.translation - wanted.translation,
        Rotation.from_matrix(wanted.rotation.T @ found.rotation).as_rotvec(),
    ]
    return np.concatenate(differences) / list(solved.uncertainty.sigma.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=50)
    parser.add_argument("--unmeasured", action="store_true", help="give no board measurement")
    parser.add_argument("--ideal", action="store_true", help="rooms in which nothing moves")
    args = parser.parse_args()

    within = defaultdict(list)
    for seed in trange(args.rigs, disable=None):
        scene, rng = random_scene(1000 + seed), np.random.default_rng(seed)
        scene = scene if args.ideal else on_site(scene, random_site(rng))
        board = None if args.unmeasured else fit_board(scene.rig, measure_pairs(scene, rng))
        calibration = solve(scene.rig, observe(scene, rng), board).calibration
        volume, image = (errors(scene, calibration, args.unmeasured) for errors in (volume_errors, image_errors))
        for name, solved in calibration.projectors.items():
            inside = np.abs(deviations(solved, scene.projectors[name])) < Z_95
            for group, members in GROUPS.items():
                within[group].extend(inside[members])
            within["error in the volume"].append(volume[name] < Z_95 * solved.uncertainty.volume_px)
            within["error over the image"].append(image[name] < Z_95 * np.sqrt(np.mean(solved.uncertainty.image_px**2)))
    for group, flags in within.items():
        print(f"{group:22} {np.mean(flags):6.1%} of {len(flags)}")


if __name__ == "__main__":
    main()
