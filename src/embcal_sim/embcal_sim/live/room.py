"""A simulated room that several processes share through a folder."""

import json
import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

from embcal_capture.camera import Camera
from embcal_core.errors import EmbcalError, suggest
from embcal_core.files.writing import write_file
from embcal_core.formats.rig_yaml import dump_rig
from embcal_core.geometry import Array
from embcal_projector.displays import Displays
from embcal_sim.faults import InjectedFault
from embcal_sim.live.devices import GrabLog, RoomCamera, RoomDisplays
from embcal_sim.live.scene_file import dump_scene, parse_scene
from embcal_sim.live.screen_log import ScreenLog
from embcal_sim.live.walk import RoomWalk
from embcal_sim.loop.players import Player
from embcal_sim.scene import Scene


class Room:
    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)
        try:
            self.scene = parse_scene((self.folder / "scene.json").read_text())
            self._screens = ScreenLog(self.folder)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise EmbcalError(
                f"{folder}: no simulated room can be read here. Check the path, or make it again."
            ) from error
        self._grabs = {name: GrabLog(self.folder / "grabs" / name) for name in self.scene.cameras}

    @property
    def pose_index(self) -> int:
        return json.loads((self.folder / "board.json").read_text())["pose"]

    def walk(self) -> RoomWalk:
        return RoomWalk(self.folder, self.scene, self._screens)

    def move_board(self, index: int) -> None:
        """To one of the scene's poses. That also undoes any knock."""
        if not 0 <= index < len(self.scene.poses):
            raise EmbcalError(f"{self.folder}: no pose {index}. Choose from 0 to {len(self.scene.poses) - 1}.")
        write_file(self.folder / "board.json", json.dumps({"pose": index, "grabs": self._grab_counts()}))
        if self.scene.rig.capture.free_running:
            self.walk().move_board(index)

    def inject(self, fault: InjectedFault) -> None:
        """It happens once, `fault.at_grab` frames from now, even if the camera's process restarts meanwhile."""
        fault.check(self.scene)
        content = json.dumps({"fault": asdict(fault), "grabs": self._grab_counts()})
        write_file(self.folder / "faults" / f"{uuid.uuid4().hex}.json", content)

    def grab_times(self, camera: str) -> Array:
        """(frames, 4) monotonic ns: asked, exposure began, exposure ended, rendered."""
        return self._grabs[camera].read()

    def open_displays(self, names: Iterable[str]) -> Displays:
        return RoomDisplays(self.scene, [self._known(name, self.scene.projectors) for name in names], self._screens)

    def open_camera(self, name: str, screens: Callable[[], Mapping[str, Array]] | None = None) -> Camera:
        """`screens`, if given, replaces the room's displays: it is asked for the images as each exposure ends."""
        grabs = self._grabs[self._known(name, self.scene.cameras)]
        return RoomCamera(self.scene, name, screens or self._screens, grabs, self._state, self.walk)

    def _state(self, camera: str, grab: int) -> tuple[int, list[InjectedFault]]:
        """The board's pose, and the faults at work in that frame."""
        board, at_work = json.loads((self.folder / "board.json").read_text()), []
        for path in (self.folder / "faults").glob("*.json"):
            record = json.loads(path.read_text())
            fault = InjectedFault(**record["fault"])
            fault = replace(fault, at_grab=fault.at_grab + record["grabs"][camera])
            undone = fault.kind == "knocked" and fault.at_grab < board["grabs"][camera]
            if fault.affects(camera, grab) and not undone:
                at_work.append(fault)
        return board["pose"], at_work

    def _grab_counts(self) -> dict[str, int]:
        return {name: log.count() for name, log in self._grabs.items()}

    def _known(self, name: str, devices: Mapping[str, object]) -> str:
        if name not in devices:
            raise EmbcalError(f"{self.folder}: the simulated room has no '{name}'. {suggest(name, devices)}")
        return name


def refuse_other_folder(folder: Path) -> None:
    if folder.exists() and any(folder.glob("*")) and not (folder / "scene.json").exists():
        raise EmbcalError(f"{folder}: already there, and no simulated room. Choose another --out.")


def create_room(
    folder: Path | str, scene: Scene, handheld: float = 0.0, players: Mapping[str, Player] | None = None
) -> Room:
    """With the board at its first pose and all projectors black. It replaces any room there, and writes rig.yaml.

    For the loop scheme, `handheld` is a multiple of the usual sway, and `players` replace those that are out of step.
    """
    refuse_other_folder(folder := Path(folder))
    write_file(folder / "scene.json", dump_scene(scene))
    write_file(folder / "rig.yaml", dump_rig(scene.rig))
    ScreenLog.create(folder, scene.rig)
    RoomWalk.create(folder, scene, handheld, players or {})
    for fault in folder.glob(f"faults/{'[0-9a-f]' * 32}.json"):
        fault.unlink()
    for name in scene.cameras:
        write_file(folder / "grabs" / name, b"")
    (room := Room(folder)).move_board(0)
    return room
