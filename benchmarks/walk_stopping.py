"""The true error at which a walk would end: at the first solve in which all are good, and once all have settled.

The observations are simulated with no rendering, on random sites, with a board that was never measured.

    python benchmarks/walk_stopping.py trio hall
"""

import argparse
from collections import Counter

import numpy as np

from embcal_core.pipeline import solve
from embcal_core.walking.settling import Settling
from embcal_sim.scene import Scene, pose_name
from embcal_sim.scenes import make_scene
from embcal_sim.site import at_pose, on_site, random_site
from embcal_sim.truth import observe, volume_errors

MOST_POSES, NOISE_PX = 16, 0.05


def endings(scene: Scene) -> dict[str, tuple[int, float]]:
    """For each rule that ends the walk, the number of poses and the worst projector's error."""
    observations, settling = observe(scene, np.random.default_rng(scene.seed), NOISE_PX), Settling()
    found: dict[str, tuple[int, float]] = {}
    for count in range(3, MOST_POSES + 1):
        seen = [each for each in observations if each.pose < pose_name(count)]
        calibration = solve(scene.rig, seen).calibration
        settling.update(calibration.verdicts, Counter(name for _, name in {(o.pose, o.projector) for o in seen}))
        if all(verdict.grade == "good" for verdict in calibration.verdicts.values()):
            # Judged in the same space for both rules: that of the whole walk.
            error_px = max(volume_errors(at_pose(scene, count - 1), calibration, free_scale=True).values())
            found.setdefault("first good", (count, error_px))
            if len(settling.settled) == len(scene.projectors):
                return found | {"settled": (count, error_px)}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenes", nargs="+")
    parser.add_argument("--seeds", type=int, default=8)
    args = parser.parse_args()
    for name in args.scenes:
        scenes = (make_scene(name, seed, MOST_POSES) for seed in range(args.seeds))
        walks = [endings(on_site(scene, random_site(np.random.default_rng(scene.seed)))) for scene in scenes]
        for rule in ("first good", "settled"):
            if ended := [walk[rule] for walk in walks if rule in walk]:
                counts, errors_px = np.transpose(ended)
                print(
                    f"{name}, {rule}: {len(ended)} of {len(walks)} end, at {counts.min():.0f} to {counts.max():.0f} "
                    f"poses; worst projector {np.median(errors_px):.2f} px in the median, {errors_px.max():.2f} at most"
                )


if __name__ == "__main__":
    main()
