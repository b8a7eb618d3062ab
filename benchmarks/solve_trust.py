"""Solves random simulated sites and holds each verdict against the true error in the visited volume.

Rigs have 2 to 30 projectors at any roll, throws from 0.4 to 2.5 and 3 to 10 poses. Every other board is measured.
Each effect of a site is between none and three times the usual.
"""

import argparse
import multiprocessing
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from tqdm import tqdm

from embcal_core.causes.projector import Bumped
from embcal_core.measuring.board_fit import fit_board
from embcal_core.pipeline import solve
from embcal_sim.scene import Bump
from embcal_sim.scenes import random_scene
from embcal_sim.site import on_site, random_site
from embcal_sim.truth import measure_pairs, observe, volume_errors

SUFFICIENT_POSES = 5  # at which the projector lights every camera


@dataclass(frozen=True)
class Trial:
    """Of one projector."""

    seed: int
    name: str
    group: str
    outcome: str
    said_to_have_moved: bool
    error_px: float
    predicted_px: float


def random_bump(scene, rng):
    """From a fraction of a pixel to a few degrees, at any time."""
    degrees = np.exp(rng.uniform(np.log(0.005), np.log(2)))
    turn, shift = rng.normal(0, degrees, 3), rng.normal(0, 10 * degrees, 3)
    name, pose = str(rng.choice(list(scene.projectors))), int(rng.integers(1, len(scene.poses)))
    return Bump(name, pose, tuple(turn), tuple(shift))


def make_trial(args, seed):
    rng = np.random.default_rng(seed)
    scene = random_scene(seed, poses=int(rng.integers(3, 11)), count=args.projectors)
    if not args.ideal:
        scene = on_site(scene, random_site(rng))
    if args.bumped:
        scene = replace(scene, site=replace(scene.site, bumps=(random_bump(scene, rng),)))
    board = fit_board(scene.rig, measure_pairs(scene, rng)) if seed % 2 else None
    return scene, observe(scene, rng, args.noise_px), board


def run(args, seed):
    scene, observations, board = make_trial(args, seed)
    calibration = solve(scene.rig, observations, board).calibration
    errors = volume_errors(scene, calibration, free_scale=calibration.scale_source != "measured_board")
    views = Counter((each.projector, each.pose) for each in observations)
    whole_poses = Counter(name for (name, _), count in views.items() if count == len(scene.cameras))
    trials = []
    for name, verdict in calibration.verdicts.items():
        group = f"{SUFFICIENT_POSES} poses or more" if whole_poses[name] >= SUFFICIENT_POSES else "fewer poses"
        group = "bumped" if any(bump.projector == name for bump in scene.site.bumps) else group
        predicted = calibration.projectors[name].uncertainty.volume_px if name in errors else np.nan
        outcome, moved = f"{verdict.grade} {verdict.cause}".strip(), bool(verdict.find(Bumped))
        trials.append(Trial(seed, name, group, outcome, moved, errors.get(name, np.nan), predicted))
    return trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--projectors", type=int, help="in every rig")
    parser.add_argument("--noise-px", type=float, default=0.02)
    parser.add_argument("--ideal", action="store_true", help="rooms in which nothing moves")
    parser.add_argument("--bumped", action="store_true", help="one projector of each rig is bumped in mid-run")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    args = parser.parse_args()

    with multiprocessing.Pool(args.jobs) as pool:
        rigs = pool.imap(partial(run, args), range(args.first_seed, args.first_seed + args.rigs))
        trials = [trial for rig in tqdm(rigs, total=args.rigs, disable=None) for trial in rig]
    for group in sorted({trial.group for trial in trials}):
        counts = Counter(trial.outcome for trial in trials if trial.group == group)
        moved = sum(trial.said_to_have_moved for trial in trials if trial.group == group)
        print(f"{group}: {counts['good'] / counts.total():.1%} good of {counts.total()}: {dict(counts)}")
        print(f"  said to have moved: {moved}")
    failed = [trial for trial in trials if trial.outcome.startswith("failed") and trial.group != "bumped"]
    print(f"sound, and failed: {len(failed)}, with seeds {sorted({trial.seed for trial in failed})}")
    good = [trial for trial in trials if trial.outcome == "good"]
    print(f"good, and over 1 px wrong: {sum(trial.error_px > 1 for trial in good)} of {len(good)}")
    worst = max(good, key=lambda trial: trial.error_px)
    print(f"error of the good: median {np.median([trial.error_px for trial in good]):.3f} px; worst {worst}")
    ratios = [trial.error_px / trial.predicted_px for trial in trials]
    print(f"true over predicted error: median {np.nanmedian(ratios):.2f}, worst {np.nanmax(ratios):.2f}")


if __name__ == "__main__":
    main()
