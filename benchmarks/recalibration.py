"""Nine simulated projectors, of which two are bumped each night, checked each day from the result of the day before.

Errors are in the volume and the world of the first day's calibration.
"""

import argparse
from collections import Counter

import numpy as np

from embcal_core import api
from embcal_sim.scenes import another_day, make_scene
from embcal_sim.site import on_site
from embcal_sim.truth import later_errors, observe


def days(args, seed):
    """For each projector and day: whether it was bumped, what was said of it, its error and the prediction."""
    first, rng = make_scene(args.scene, seed), np.random.default_rng(seed)
    scene = first = on_site(first) if args.site else first
    solution = api.solve(first.rig, observe(first, rng))
    calibration = solution.calibration
    for day in range(1, args.days + 1):
        for name in (bumped := rng.choice(list(scene.projectors), min(args.bumped, len(scene.projectors)), False)):
            degrees = np.exp(rng.uniform(np.log(0.005), np.log(0.5)))
            zoom = 1 + degrees / 10 * (rng.random() < args.zoomed)
            scene = scene.with_move(name, rng.normal(0, degrees, 3), rng.normal(0, 10 * degrees, 3), zoom)
        today = another_day(scene, day, args.poses)
        calibration = api.solve(first.rig, observe(today, rng), solution.board, earlier=calibration).calibration
        errors = later_errors(first, solution.calibration, scene, calibration)
        for name, verdict in calibration.verdicts.items():
            state = calibration.changes[name].state if name in calibration.changes else "lost"
            predicted = calibration.projectors[name].uncertainty.volume_px if name in errors else np.nan
            yield day, name in bumped, f"{state}, {verdict.grade}", errors.get(name, np.nan), predicted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", default="array9")
    parser.add_argument("--poses", type=int, default=2)
    parser.add_argument("--bumped", type=int, default=2)
    parser.add_argument("--zoomed", type=float, default=0, help="the share of the bumped that are zoomed too")
    parser.add_argument("--days", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--site", action="store_true")
    args = parser.parse_args()
    rows = [row for seed in range(args.seeds) for row in days(args, seed)]
    groups = {"bumped": [row for row in rows if row[1]], "others": [row for row in rows if not row[1]]}
    groups |= {
        f"bumped and {grade}": [row for row in groups["bumped"] if row[2].endswith(grade)] for grade in ("good", "weak")
    }
    if args.days > 1:
        groups |= {f"day {day}": [row for row in rows if row[0] == day] for day in (1, args.days // 2, args.days)}
    good = [error for _, _, said, error, _ in rows if said.endswith("good")]
    print(f"good, and over 1 px: {sum(px > 1 for px in good)} of {len(good)}; worst {max(good, default=0):.2f}")
    for title, group in filter(lambda item: item[1], groups.items()):
        _, _, said, errors, predicted = zip(*group, strict=True)
        print(
            f"{title}: RMS {np.sqrt(np.nanmean(np.square(errors))):.3f} px, worst {np.nanmax(errors):.3f}; "
            f"true / predicted {np.nanmedian(np.divide(errors, predicted)):.2f}; {dict(Counter(said))}"
        )


if __name__ == "__main__":
    main()
