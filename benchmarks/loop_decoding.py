"""Decoding a loop against truth, on a usual site. Simulated.

python benchmarks/loop_decoding.py hands
python benchmarks/loop_decoding.py slips
"""

import argparse
import time
from collections.abc import Iterable

import numpy as np

from embcal_core.decoding.loop.decoder import decode_loop
from embcal_sim.loop.offline import Take, take_loop
from embcal_sim.loop.slips import slip_frames, slipping_players
from embcal_sim.scene import Scene
from embcal_sim.scenes import make_scene
from embcal_sim.site import on_site


def site(name: str, seed: int) -> Scene:
    return on_site(make_scene(name, seed, poses=2, camera_width=576))


def tally(takes: Iterable[Take]) -> str:
    errors, stated, lit, refused, seconds = [], [], 0, [], []
    for take in takes:
        sequence, clips = take.stage.sequence, take.clips()
        start = time.process_time()
        pose = decode_loop(take.name, take.stage.scene.rig, sequence, clips)
        seconds.append(time.process_time() - start)
        refused.append(pose.needs_retake)
        if not pose.needs_retake:
            middle_loop_s = np.mean(take.times_s["cam0"]) + sequence.loop_s * np.linspace(-0.5, 0.5, 100)
            truth = {(o.camera, o.projector): o.projector_px for o in take.stage.truth(middle_loop_s)}
            errors += [
                np.subtract(o.projector_px, truth.get((o.camera, o.projector), np.inf)) for o in pose.observations
            ]
            stated += [o.sigma_px for o in pose.observations]
            lit += len(truth)
    poses = f"{sum(refused)} of {len(refused)} poses refused, {np.mean(seconds):.1f} s each"
    if not errors:
        return poses
    distances = np.linalg.norm(errors, axis=1)
    rms, said = np.sqrt(np.mean(distances**2)), np.sqrt(2 * np.mean(np.square(stated)))
    missed = f"{1 - len(errors) / lit:.1%} of {lit} missed"
    return f"{rms:.3f} px (stated {said:.3f}, worst {distances.max():.2f}), {missed}, {poses}"


def hands() -> None:
    for name, seeds in (("trio", range(20, 32)), ("array25", range(20, 23))):
        for times in (0, 1, 2, 3, 5):
            takes = (take_loop(site(name, seed), 1, handheld=times) for seed in seeds)
            print(f"{name}, {times} × the usual sway: {tally(takes)}", flush=True)


def slipping(seed: int, handheld: float) -> Take:
    """Every player and every camera drops or repeats a frame at some time, and no time stamp shows it."""
    scene, rng = site("array9", seed), np.random.default_rng(seed)
    return slip_frames(take_loop(scene, 1, handheld=handheld, players=slipping_players(scene, rng)), rng)


def slips() -> None:
    for handheld in (0, 1):
        print(f"{handheld} × the usual sway: {tally(slipping(seed, handheld) for seed in range(20, 40))}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=("hands", "slips"))
    {"hands": hands, "slips": slips}[parser.parse_args().table]()
