"""A room's free-running cameras, its players and the walk of its board.

They keep a clock of their own, which the cameras move on together. It is never faster than the wall's, and is slower
when they cannot render in time.
"""

import json
import time
from collections.abc import Generator, Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np

from embcal_core.files.writing import write_file
from embcal_core.geometry import Array
from embcal_core.patterns.sequence import make_sequence
from embcal_sim.live.screen_log import ScreenLog
from embcal_sim.loop.motion import Sway, swaying, through
from embcal_sim.loop.players import Player, usual_players
from embcal_sim.loop.stage import Stage
from embcal_sim.scene import Scene

REACTION_S = 0.8  # from the word to move to the start of the move; no frame is rendered further ahead than this
MOVE_S = 2.0
_BATCH_S = 0.7
_IN_STEP_S = 0.06  # how far a camera may be ahead of another
_GONE_S = 5.0  # of the wall's time, after which a silent camera is not waited for
_CLOCK_ERROR_S = 1000.0  # between one camera's stamps and the next's, as between hosts
_DARK = Player(playing_s=(0, 0))
_WALK_FILE, _CLOCK_FILE = "walk.json", "clock.npy"


class RoomWalk:
    @staticmethod
    def create(folder: Path, scene: Scene, handheld: float, players: Mapping[str, Player]) -> None:
        content = {"handheld": handheld, "players": {name: asdict(each) for name, each in players.items()}, "moves": []}
        write_file(folder / _WALK_FILE, json.dumps(content))
        (folder / _CLOCK_FILE).unlink(missing_ok=True)  # an earlier room's process may still have it mapped
        np.save(folder / _CLOCK_FILE, np.zeros((2, len(scene.cameras))))

    def __init__(self, folder: Path, scene: Scene, screens: ScreenLog) -> None:
        self._path, self._scene, self._screens = folder / _WALK_FILE, scene, screens
        self._driven = {name: scene.rig.projector_names.index(name) for name in scene.rig.driven_names}
        self._moves: list[tuple[float, int]] = []  # when each began, and to which pose
        # For each camera: the room's time at its last frame, and the wall's.
        self._reached_s, self._alive_at = np.asarray(np.load(folder / _CLOCK_FILE, mmap_mode="r+"))

    @property
    def now_s(self) -> float:
        return float(self._reached_s.max())

    @property
    def last_rest(self) -> int:
        """The last of the scene's poses at which the board has rested for a whole loop."""
        until_s = self.now_s - MOVE_S - make_sequence(self._scene.rig, "loop").loop_s
        moves = json.loads(self._path.read_text())["moves"]
        return next((index for start_s, index in reversed(moves) if start_s <= until_s), 0)

    def move_board(self, index: int) -> None:
        content = json.loads(self._path.read_text())
        last_s, last = content["moves"][-1] if content["moves"] else (-MOVE_S, 0)
        if index != last:
            content["moves"].append([max(self.now_s, last_s + MOVE_S) + REACTION_S, index])
            write_file(self._path, json.dumps(content))

    def frames(self, camera: str, exposure_s: float) -> Generator[tuple[float, Array], None, None]:
        number = list(self._scene.cameras).index(camera)
        period_s = max(1 / self._scene.rig.camera(camera).fps, exposure_s)
        stage, players = self._stage()
        time_s, due = self.now_s + period_s * number / len(self._scene.cameras), time.monotonic()
        was_dark: list[str] = []
        try:
            while True:
                if time_s < self.now_s - _BATCH_S:  # it was held up, and has dropped those frames
                    time_s = self.now_s
                times_s = time_s + period_s * np.arange(1, max(_BATCH_S // period_s, 1) + 1)
                self._follow_board(stage)
                if (dark := self._dark()) != was_dark:
                    stage.play({name: _DARK if name in dark else players[name] for name in self._driven})
                was_dark = dark
                for time_s, frame in zip(times_s.tolist(), stage.frames(camera, times_s, exposure_s), strict=True):
                    due = max(due + period_s, time.monotonic() - _IN_STEP_S)
                    self._wait(number, time_s, due)
                    yield time_s + number * _CLOCK_ERROR_S, frame
                    if self._dark() != dark:  # all cameras must see that at once, so the rest is rendered again
                        break
        finally:
            self._alive_at[number] = 0

    def _stage(self) -> tuple[Stage, dict[str, Player]]:
        scene, given = self._scene, json.loads(self._path.read_text())["players"]
        players = usual_players(scene, make_sequence(scene.rig, "loop"), np.random.default_rng([18, scene.seed]))
        players |= {name: Player(**fields) for name, fields in given.items()}
        return Stage(scene, through([0, 1], scene.poses[:1] * 2), players, self._pose_index), players

    def _dark(self) -> list[str]:
        """A node keeps the wall's time, not the room's. So the room plays the loop for it, unless it is idle."""
        return [name for name, number in self._driven.items() if not self._screens.is_swapping(number)]

    def _follow_board(self, stage: Stage) -> None:
        scene, content = self._scene, json.loads(self._path.read_text())
        self._moves = [(-2 * MOVE_S, 0), *content["moves"]]
        times_s = [start_s + lasted_s for start_s, _ in self._moves for lasted_s in (0, MOVE_S)]
        poses = [scene.poses[index] for _, index in self._moves for _ in range(2)]
        sway = Sway().times(content["handheld"])
        stage.motion = swaying(through(times_s, [poses[0], *poses[:-1]]), sway, np.random.default_rng([19, scene.seed]))

    def _pose_index(self, time_s: float) -> int:
        return next(index for start_s, index in reversed(self._moves) if start_s <= time_s)

    def _wait(self, number: int, time_s: float, due: float) -> None:
        time.sleep(max(due - time.monotonic(), 0))
        self._reached_s[number] = time_s
        while True:
            self._alive_at[number] = now = time.monotonic()
            if time_s <= self._reached_s[self._alive_at > now - _GONE_S].min() + _IN_STEP_S:
                return
            time.sleep(0.01)
