"""Holds the verdicts from one camera against the truth, on random simulated rigs. It works on observations.

Rigs are 2 to 20 projectors on one spot, a hall or a row. The camera is 60° to 120° wide, and rests at 10 to 30 poses.
Half have an optical stabiliser. Sites, unmodelled effects and mishaps are those of histories.py.
"""

import argparse
import multiprocessing
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from histories import UNMODELLED, Mishaps, after, between, capture, random_mishap
from solve_trust import report, trial
from tqdm import tqdm

from embcal_core import api
from embcal_sim import disturbances
from embcal_sim.lone_camera import another_walk, with_lone_camera
from embcal_sim.scenes import long_row, make_scene, random_scene
from embcal_sim.site import on_site, random_site
from embcal_sim.truth import later_errors, seam_errors, volume_errors


@dataclass
class Stage:
    name: str
    calibration: api.Calibration
    errors: dict[str, float]
    seams: dict[str, float]
    mishaps: dict[str, str]
    disturbances: list[str]
    unwitnessed: int


def random_room(seed, rng):
    match rng.choice(["few", "many", "hall", "row"], p=[0.7, 0.08, 0.12, 0.1]):
        case "few":
            room = random_scene(seed, count=int(rng.integers(2, 8)))
        case "many":
            room = random_scene(seed, count=int(rng.integers(8, 21)))
        case "hall":
            room = make_scene("hall", seed)
        case _:
            room = long_row(seed, int(rng.integers(2, 5)))
    stabiliser_deg = between(rng, 0.03, 0.5) * (rng.random() < 0.5)
    scene = with_lone_camera(room, int(rng.integers(10, 31)), 1920, stabiliser_deg=stabiliser_deg)
    return on_site(scene, random_site(rng))


def with_camera_mishap(scene, seen, rng):
    """The observations, and the mishap's name."""
    if rng.random() < 0.5:
        factor, pose = 1 + rng.choice([-0.5, 1]) * between(rng, 0.002, 1), int(rng.integers(1, len(scene.poses)))
        return disturbances.zoomed_camera(scene, seen, pose, factor), f"zoom {factor:.3f} at {pose}"
    share = between(rng, 0.005, 0.06)
    return disturbances.stabilised_picture(scene, seen, rng, share), f"electronic stabilisation {share:.3f}"


def history(seed, mishap_chance):
    rng = np.random.default_rng([seed, 24])
    first, noise_px = random_room(seed, rng), between(rng, 0.02, 0.2)
    effects = {effect: sizes for effect, sizes in UNMODELLED.items() if rng.random() < 1 / len(UNMODELLED)}
    seen, first, mishaps, names, unwitnessed = capture(first, rng, effects, Mishaps(mishap_chance / 2), noise_px)
    if rng.random() < mishap_chance / 2:
        seen, name = with_camera_mishap(first, seen, rng)
        mishaps = dict.fromkeys(first.projectors, name) | mishaps
    solved = api.solve(first.rig, seen).calibration
    errors = volume_errors(first, solved, free_scale=True), seam_errors(first, solved)
    yield Stage("solve", solved, *errors, mishaps, names, unwitnessed)
    if solved.failed or rng.random() < 0.6:
        return

    scene, mishaps = first, {}
    for _ in range(rng.poisson(2.5 * mishap_chance)):
        kind, bumps = random_mishap(scene, rng, Mishaps())
        scene, mishaps = reduce(after, bumps, scene), mishaps | {bump.projector: kind for bump in bumps}
    seen, scene, _, *said = capture(another_walk(scene, int(rng.integers(10, 21))), rng, effects, Mishaps(0), noise_px)
    checked, scene = api.solve(first.rig, seen, earlier=solved).calibration, replace(scene, poses=first.poses)
    if 2 * len(mishaps) >= len(scene.projectors):  # nothing says which half moved, so the world may have
        errors = volume_errors(scene, checked, free_scale=True)
    else:
        errors = later_errors(first, solved, scene, checked)
    yield Stage("check", checked, errors, seam_errors(scene, checked), mishaps, *said)


def run(mishap_chance, seed):
    """For each projector at each stage: its trial, and the true and the predicted error of its seams."""
    found, touched = [], set()
    for stage in history(seed, mishap_chance):
        names = stage.calibration.verdicts
        touched |= set(names if 2 * len(stage.mishaps) >= len(names) else stage.mishaps)
        for name in names:
            solved = stage.calibration.projectors.get(name)
            seams = (stage.seams.get(name, np.nan), solved.uncertainty.between_px) if solved else (np.nan, np.nan)
            found.append((trial(seed, stage, name, touched), *seams))
    return found


def summarise(found):
    for each, seam_px, _ in found:
        called_good = each.outcome.startswith("good")
        if (called_good and each.error_px > 1) or ((called_good or "seams_only" in each.outcome) and seam_px > 1):
            print(f"{each}, seams {seam_px:.2f} px")
    reached = [each for each, *_ in found if "takes_a_board" not in each.outcome]
    print(f"left to a board: {len(found) - len(reached)} of {len(found)}")
    for stage in ("solve", "check"):
        report(stage, [each for each in reached if each.stage == stage])
    true, predicted = np.transpose([seams for _, *seams in found if np.isfinite(seams).all()])
    vouched = [px for each, px, _ in found if each.outcome.startswith(("good", "weak seams_only"))] or [np.nan]
    print(f"seams called good: {len(vouched)}; median {np.median(vouched):.3f} px, worst {max(vouched):.2f}")
    print(f"  true under twice the predicted: {np.mean(true < 2 * predicted):.1%}")
    print(f"  median ratio {np.median(true / predicted):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--mishaps", type=float, default=0.4, help="the chance of one in a calibration")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    args = parser.parse_args()
    with multiprocessing.Pool(args.jobs) as pool:
        rigs = pool.imap(partial(run, args.mishaps), range(args.first_seed, args.first_seed + args.rigs))
        summarise([each for rig in tqdm(rigs, total=args.rigs, disable=None) for each in rig])


if __name__ == "__main__":
    main()
