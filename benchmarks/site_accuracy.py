"""From rendered frames to a calibration on a simulated site, against the truth. Median (worst) over the seeds.

python benchmarks/site_accuracy.py
python benchmarks/site_accuracy.py trio --ideal
"""

import argparse
import multiprocessing

import numpy as np

from embcal_core.measuring.board_fit import fit_board
from embcal_core.pipeline import solve
from embcal_sim.offline import decode_pose
from embcal_sim.scenes import make_scene
from embcal_sim.site import on_site
from embcal_sim.truth import image_errors, measure_pairs, true_observations, volume_errors


def rms(values):
    return float(np.sqrt(np.mean(np.square(list(values)))))


def measure(name, seed, ideal):
    scene = make_scene(name, seed) if ideal else on_site(make_scene(name, seed))
    poses = range(len(scene.poses))
    observations = [each for pose in poses for each in decode_pose(scene, pose).observations]
    found = {(o.pose, o.camera, o.projector): o.projector_px for o in observations}
    truth = {(o.pose, o.camera, o.projector): o.projector_px for p in poses for o in true_observations(scene, p)}
    misses = [np.linalg.norm(np.subtract(found[key], truth[key])) for key in truth.keys() & found.keys()]
    figures = {"decoding px": rms(misses), "missed %": 100 * (1 - len(misses) / len(truth))}

    board = fit_board(scene.rig, measure_pairs(scene, np.random.default_rng(seed)))
    calibration = solve(scene.rig, observations, board).calibration
    errors = volume_errors(scene, calibration)
    return figures | {
        "volume px": rms(errors.values()),
        "image px": rms(image_errors(scene, calibration).values()),
        "true / predicted": np.median(
            [px / calibration.projectors[m].uncertainty.volume_px for m, px in errors.items()]
        ),
        "not good": sum(verdict.grade != "good" for verdict in calibration.verdicts.values()),
        "volume px, unmeasured": rms(volume_errors(scene, solve(scene.rig, observations).calibration, True).values()),
        "volume px, Zhang": rms(
            volume_errors(scene, solve(scene.rig, observations, board, "zhang").calibration).values()
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenes", nargs="*", default=["trio", "array25", "hall"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--ideal", action="store_true", help="rooms in which nothing moves")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    args = parser.parse_args()
    with multiprocessing.Pool(args.jobs) as pool:
        for name in args.scenes:
            runs = pool.starmap(measure, [(name, seed, args.ideal) for seed in range(args.seeds)])
            columns = {key: [run[key] for run in runs] for key in runs[0]}
            print(
                name, *(f"{key} {np.median(v):.3f} ({max(v):.3f})" for key, v in columns.items()), sep="; ", flush=True
            )


if __name__ == "__main__":
    main()
