"""Draws the history of a random rig: a calibration, often a placing, and checks on later days, with their mishaps.

Rigs are 1 to 20 projectors on one spot, with throws from 0.4 to 2.5, or a hall, a row or a ring. Each effect of a site
is between none and three times the usual. Every other board is measured.
"""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from embcal_core import api
from embcal_core.measuring.board_fit import fit_board
from embcal_sim import disturbances
from embcal_sim.scene import Bump, pose_name
from embcal_sim.scenes import another_day, long_row, make_scene, random_scene
from embcal_sim.sight import sight
from embcal_sim.site import on_site, random_site
from embcal_sim.truth import later_errors, measure_pairs, observe, room_errors, volume_errors
from embcal_sim.walls import Walls

# Each with its least and greatest size, in pixels.
UNMODELLED = {
    disturbances.wavy_filters: (0.02, 0.15),
    disturbances.hot_air: (0.02, 0.15),
    disturbances.rolling_truss: (0.05, 0.3),
    disturbances.jerk: (0.05, 0.25),
}


@dataclass
class Stage:
    """One result of a history, with the truth about it."""

    name: str
    calibration: api.Calibration
    errors: dict[str, float]
    mishaps: dict[str, str]  # by projector: what happened to it at this stage
    disturbances: list[str] = field(default_factory=list)
    unwitnessed: int = 0  # mishaps that were drawn and left out, since no pose could have shown them


def between(rng, least, most):
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


@dataclass(frozen=True)
class Mishaps:
    chance: float = 0.4  # of one in a calibration
    reach: float = 1.0  # the share of each range of sizes that is drawn from, from its small end

    def size(self, rng, least, most):
        return between(rng, least, least * (most / least) ** self.reach)


def random_rig(seed, rng):
    poses = int(rng.integers(4, 11))
    match rng.choice(["few", "many", "lone", "hall", "row", "ring"], p=[0.56, 0.06, 0.03, 0.12, 0.18, 0.05]):
        case "few":
            return random_scene(seed, poses, count=int(rng.integers(2, 8)))
        case "many":
            return random_scene(seed, poses, count=int(rng.integers(8, 21)))
        case "lone":
            return random_scene(seed, poses, count=1)
        case "hall":
            return make_scene("hall", seed, poses + 2)
        case "row":
            return long_row(seed, int(rng.integers(3, 8)))
    return make_scene("ring", seed, 31)


def random_mishap(scene, rng, odds, pose=0):
    """Its name, and the bumps that it is made of: from a fraction of a pixel to hundreds."""
    names = list(scene.projectors)
    name, kind = str(rng.choice(names)), str(rng.choice(["bump", "bump", "shift", "zoom", "sinking", "several"]))
    if kind == "sinking":
        first, down = rng.integers(len(names)), np.array([0, -odds.size(rng, 0.5, 30), 0])
        group = np.roll(names, -first)[: rng.integers(1, max(len(names) // 2, 1) + 1)].tolist()
        axes = {each: scene.projectors[each].world_from_projector.rotation for each in group}
        return kind, [Bump(each, pose, shift_mm=tuple(down @ axes[each])) for each in group]
    degrees, bump = odds.size(rng, 0.005, 1), Bump(name, pose)
    if kind in ("bump", "several"):
        bump = replace(bump, turn_deg=tuple(rng.normal(0, degrees, 3)), shift_mm=tuple(rng.normal(0, 10 * degrees, 3)))
    if kind in ("shift", "several"):
        bump = replace(bump, lens_shift_px=tuple(rng.normal(0, odds.size(rng, 0.5, 80), 2)))
    if kind in ("zoom", "several"):
        bump = replace(bump, zoom=1 + rng.choice([-1, 1]) * odds.size(rng, 3e-4, 0.03))
    return kind, [bump]


def is_witnessed(scene, bumps):
    """Whether the poses link where each projector stood to where it stands, by way of projectors that kept still."""
    lit = np.array([sight(scene, pose).lit.sum(axis=0) >= min(3, len(scene.cameras)) for pose in scene.poses]).T
    moved = [list(scene.projectors).index(bump.projector) for bump in bumps]
    earlier = lit[moved] & (np.arange(len(scene.poses)) < bumps[0].pose)
    lit[moved] &= ~earlier
    placements = np.vstack([lit, earlier]).astype(int)
    labels = connected_components(placements @ placements.T)[1]
    return len(lit) > len(moved) and (labels[moved] == labels[len(lit) :]).all()


def after(scene, bump):
    return scene.with_move(bump.projector, bump.turn_deg, bump.shift_mm, bump.zoom, bump.lens_shift_px)


def capture(scene, rng, effects, odds, noise_px=0.02):
    """The observations, the scene as it stands at their end, and what to put in their Stage."""
    before, bumps, mishaps, unwitnessed = scene, [], {}, 0
    if len(scene.poses) > 1 and rng.random() < odds.chance:
        kind, bumps = random_mishap(scene, rng, odds, int(rng.integers(1, len(scene.poses))))
        moved = reduce(after, bumps, scene)
        if not (unwitnessed := int(not is_witnessed(moved, bumps))):
            scene = replace(moved, site=replace(scene.site, bumps=tuple(bumps)))
            mishaps = {bump.projector: f"{kind} in mid-run" for bump in bumps}
    seen, names = observe(scene, rng, noise_px), []
    if mishaps and rng.random() < 0.3:
        seen = disturbances.caught_moving(before, scene, seen, bumps[0].pose - 1, rng.random())
        names.append("during a loop")
    for effect, sizes in effects.items():
        if rng.random() < 0.7:
            seen = effect(scene, seen, rng, size := between(rng, *sizes))
            names.append(f"{effect.__name__} {size:.2g}")
    since = {each.projector for each in seen if bumps and each.pose >= pose_name(bumps[0].pose)}
    if mishaps and not since & set(mishaps):  # the effects cost it every pose that could have shown the mishap
        return *capture(before, rng, effects, Mishaps(0), noise_px)[:4], 1
    return seen, scene, mishaps, names, unwitnessed


def history(seed, effects, odds):
    """Yields its stages. A site has one of the `effects` on average, and shows it on most days."""
    rng = np.random.default_rng([seed, 21])
    first = on_site(random_rig(seed, rng), random_site(rng))
    effects = {effect: sizes for effect, sizes in effects.items() if rng.random() < 1 / len(effects)}
    board = fit_board(first.rig, measure_pairs(first, rng)) if seed % 2 else None
    seen, first, *said = capture(first, rng, effects, odds)
    solution = api.solve(first.rig, seen, board)
    calibration, scene, room = solution.calibration, first, None
    yield Stage("solve", calibration, volume_errors(first, calibration, free_scale=not board), *said)
    if len(calibration.projectors) < 2 or calibration.failed:
        return

    if rng.random() < 0.4:
        room = api.Transform(Rotation.random(random_state=rng).as_matrix(), rng.normal(0, 5, 3))
        scene, mishaps, marks, typos = random_marks(scene, room, rng, odds)
        try:
            calibration = api.place(calibration, marks)
        except api.EmbcalError:
            yield Stage("refused placing", calibration, {}, mishaps, typos)
            return
        yield Stage("place", calibration, room_errors(scene, calibration, room), mishaps, typos)

    for day in range(1, rng.integers(1, 3) + 1):
        mishaps = {}
        for _ in range(rng.poisson(2.5 * odds.chance)):
            kind, bumps = random_mishap(scene, rng, odds)
            scene, mishaps = reduce(after, bumps, scene), mishaps | {bump.projector: kind for bump in bumps}
        today = random_check(replace(scene, site=first.site), day, rng)
        seen, scene, in_run, *said = capture(today, rng, effects, replace(odds, chance=odds.chance / 4))
        calibration = api.solve(first.rig, seen, solution.board, earlier=calibration).calibration
        scene, mishaps = replace(scene, poses=first.poses), mishaps | in_run
        if room:
            errors = room_errors(scene, calibration, room)
        else:
            errors = later_errors(first, solution.calibration, scene, calibration)
        if half := 2 * len(mishaps) >= len(scene.projectors):  # nothing says which half moved, so the world may have
            good = [name for name in errors if calibration.verdicts[name].grade == "good"] or list(errors)
            worlds = errors, volume_errors(scene, calibration, free_scale=True)
            errors = min(worlds, key=lambda each: max((each[name] for name in good), default=0))
        yield Stage("check", calibration, errors, mishaps, *said)
        if half or calibration.failed:
            return


def random_marks(scene, room, rng, odds):
    """Perhaps a projector is nudged first, and perhaps a mark is mistyped."""
    mishaps, typos = {}, []
    if rng.random() < odds.chance / 2:
        name = str(rng.choice(list(scene.projectors)))
        scene, mishaps[name] = scene.with_move(name, rng.normal(0, odds.size(rng, 0.005, 0.5), 3)), "nudge"
    marks = Walls(scene, room).marks(
        rng, max(int(rng.integers(2, 7)) * len(scene.projectors), 12), rng.uniform(0.1, 0.3), (0.6, 1)
    )
    if rng.random() < odds.chance:
        wrong, typo = rng.integers(len(marks)), np.eye(3)[rng.integers(3)] * odds.size(rng, 0.002, 5)
        marks[wrong] = replace(marks[wrong], point_m=tuple(marks[wrong].point_m + typo))
        typos.append(f"typo {typo.max():.2g}")
    return scene, mishaps, marks, typos


def random_check(scene, day, rng):
    """One to four poses anywhere. Along a row or a ring, more often one in each overlap, and now and then a gap."""
    lit = np.array([sight(scene, pose).lit.sum(axis=0) >= 3 for pose in scene.poses])
    overlaps = np.sort(np.unique(lit, axis=0, return_index=True)[1])
    overlaps = [pose for pose in overlaps if lit[pose].sum() > 1 and rng.random() < 0.95]
    if lit.all(axis=1).any() or not overlaps:
        return another_day(scene, day, int(rng.integers(1, 5)))
    return another_day(scene, day, len(overlaps) * int(rng.integers(1, 3)), overlaps)
