"""Holds every verdict of random simulated histories against the truth. histories.py says what they are made of."""

import argparse
import multiprocessing
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from histories import UNMODELLED, Mishaps, history
from invented import INVENTED
from tqdm import tqdm

from embcal_core.causes.projector import Bumped

BLAME = ("moved", "keystone", "poor_fit", "outliers")  # causes that find fault with the projector itself


@dataclass(frozen=True)
class Trial:
    """Of one projector at one stage."""

    seed: int
    stage: str
    name: str
    mishap: str  # none if it is sound
    site: str  # what happened to the rig
    outcome: str
    blamed: bool
    error_px: float
    predicted_px: float
    unwitnessed: int  # of the stage


def trial(seed, stage, name, touched):
    calibration = stage.calibration
    verdict, change = calibration.verdicts[name], calibration.changes.get(name)
    state, bump = change.state if change else "", verdict.find(Bumped)
    named = bool(bump and not bump.suspects) or state in ("moved", "shifted", "zoomed")
    size = f"{len(calibration.verdicts)} projectors, {len(calibration.world_from_board)} poses"
    return Trial(
        seed,
        stage.name,
        name,
        stage.mishaps.get(name, "see the site" if name in touched else ""),
        ", ".join([size, *stage.disturbances, *map(" ".join, stage.mishaps.items())]),
        " ".join(filter(None, (verdict.grade, verdict.cause, state))),
        named or verdict.cause in BLAME or verdict.grade == "failed" or stage.name == "refused placing",
        stage.errors.get(name, np.nan),
        calibration.projectors[name].uncertainty.volume_px if name in stage.errors else np.nan,
        stage.unwitnessed,
    )


def run(args, seed):
    """A projector is sound until something happens to it, or to half of the rig at once, which is the same thing."""
    trials, touched = [], set()
    for stage in history(
        seed, INVENTED if args.invented else UNMODELLED, Mishaps(args.mishaps, 0.4 if args.small else 1)
    ):
        names = stage.calibration.verdicts
        touched |= set(names if 2 * len(stage.mishaps) >= len(names) else stage.mishaps)
        trials += [trial(seed, stage, name, touched) for name in names]
    return trials


def report(title, trials):
    good, sound = [t for t in trials if t.outcome.startswith("good")], [t for t in trials if not t.mishap]
    ratios = np.array([t.error_px / t.predicted_px for t in trials if np.isfinite(t.error_px)])
    errors = [t.error_px for t in good if np.isfinite(t.error_px)] or [np.nan]
    print(f"{title}: {len(trials)} verdicts, {dict(Counter(t.outcome.split()[0] for t in trials))}")
    print(f"  good and over 1 px wrong: {sum(px > 1 for px in errors)}")
    print(f"  error of the good: median {np.median(errors):.3f} px, worst {max(errors):.2f}")
    print(f"  sound, and failed or blamed: {sum(t.blamed for t in sound)} of {len(sound)}")
    print(f"  true error under twice the predicted: {np.mean(ratios < 2):.1%}; median ratio {np.median(ratios):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--mishaps", type=float, default=0.4, help="the chance of one in a calibration")
    parser.add_argument("--small", action="store_true", help="only mishaps of a few pixels at most, the hardest to see")
    parser.add_argument("--invented", action="store_true", help="with the effects of invented.py")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    args = parser.parse_args()

    with multiprocessing.Pool(args.jobs) as pool:
        rigs = pool.imap(partial(run, args), range(args.first_seed, args.first_seed + args.histories))
        trials = [each for rig in tqdm(rigs, total=args.histories, disable=None) for each in rig]
    for each in trials:
        if (each.outcome.startswith("good") and each.error_px > 1) or (each.blamed and not each.mishap):
            print(each)
    for stage in ("solve", "place", "check"):
        report(stage, [each for each in trials if each.stage == stage])
    report("all", trials)
    unwitnessed = {(each.seed, each.site) for each in trials if each.unwitnessed}
    print(f"mishaps in mid-run that were left out, since no pose could have shown them: {len(unwitnessed)}")


if __name__ == "__main__":
    main()
