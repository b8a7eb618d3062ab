"""Places a simulated ring of six, solved with an unmeasured board, from marks of which one is mistyped.

Errors are over each whole image, on a wall half a metre behind the board, with no motion fitted out.
"""

import argparse
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from embcal_core import api
from embcal_sim.scenes import make_scene
from embcal_sim.site import on_site
from embcal_sim.truth import observe
from embcal_sim.walls import Walls


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def trials(args, seed):
    scene, rng = make_scene(args.scene, seed, args.poses), np.random.default_rng(seed)
    scene = on_site(scene) if args.site else scene
    calibration = api.solve(scene.rig, observe(scene, rng)).calibration
    for _ in range(args.sets):
        walls = Walls(scene, api.Transform(Rotation.random(random_state=rng).as_matrix(), rng.normal(0, 5, 3)))
        marks, wrong = walls.marks(rng, args.marks), rng.integers(args.marks)
        typo = np.eye(3)[rng.integers(3)] * rng.choice([0.09, 0.9, 9])  # two digits exchanged
        marks[wrong] = replace(marks[wrong], point_m=tuple(marks[wrong].point_m + typo))
        try:
            placed = api.place(calibration, marks)
        except api.EmbcalError as error:
            print(f"seed {seed} refused: {error}")
            continue
        errors = [rms(walls.misses_px(placed, name)) for name in placed.projectors]
        expected = [rms(api.expected_px(placed, name, walls.points(name)[1])) for name in placed.projectors]
        dropped = [note.split(":")[0] for note in placed.notes if note.startswith("Dropped")]
        yield {
            "wall px": rms(errors),
            "worst projector px": max(errors),
            "true / expected": rms(errors) / rms(expected),
            "other marks dropped": len(set(dropped) - {f"Dropped {marks[wrong].name}"}),
            "typo kept": f"Dropped {marks[wrong].name}" not in dropped,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", default="ring")
    parser.add_argument("--poses", type=int, default=30)
    parser.add_argument("--marks", type=int, default=10)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--sets", type=int, default=4, help="of marks, for each seed")
    parser.add_argument("--site", action="store_true")
    args = parser.parse_args()
    runs = [trial for seed in range(args.seeds) for trial in trials(args, seed)]
    for key in runs[0]:
        values = [float(run[key]) for run in runs]
        print(f"{key}: median {np.median(values):.2f}, mean {np.mean(values):.2f}, worst {max(values):.2f}")


if __name__ == "__main__":
    main()
