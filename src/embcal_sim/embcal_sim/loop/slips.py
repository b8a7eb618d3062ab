"""Players and cameras that each drop or repeat one frame."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array
from embcal_sim.loop.offline import Take
from embcal_sim.loop.players import Player
from embcal_sim.scene import Scene


def slipping_players(scene: Scene, rng: np.random.Generator) -> dict[str, Player]:
    """At 50, 59.94 or 60 Hz, and out of step."""
    ways = rng.choice([-1, 1], len(scene.projectors)).tolist()
    return {
        name: Player(rng.choice([50, 59.94, 60]), start_s=rng.uniform(0, 3), slips=((rng.uniform(0, 3), way),))
        for name, way in zip(scene.projectors, ways, strict=True)
    }


@dataclass(frozen=True, eq=False)
class _SlippedTake(Take):
    shot_s: dict[str, Array]  # when each frame was really taken

    def frames(self, camera: str) -> Iterator[Array]:
        return self.stage.frames(camera, self.shot_s[camera], self.exposure_s)


def slip_frames(take: Take, rng: np.random.Generator) -> Take:
    """As in a capture folder, no time stamp shows which frame is lost or doubled."""
    shot_s = {
        camera: times_s + rng.choice([-1, 1]) * (times_s[1] - times_s[0]) * (times_s > rng.choice(times_s))
        for camera, times_s in take.times_s.items()
    }
    return _SlippedTake(take.name, take.stage, take.times_s, take.exposure_s, shot_s)
