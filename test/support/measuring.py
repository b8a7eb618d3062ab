"""Stands in for the person who measures a board, in a simulated room."""

import itertools
import re
import time

import cv2
import numpy as np
from support.live import EMBCAL
from support.programs import started

from embcal_sim.bench import LAMP, photographer
from embcal_sim.live.screen_log import ScreenLog


def screen(room, name):
    """What one of the room's projectors shows now."""
    shown = ScreenLog(room.folder).during([time.monotonic_ns()] * len(room.scene.projectors), 1)
    pixels = shown[room.scene.rig.projector_names.index(name)][0][1].pixels
    return np.broadcast_to(pixels, room.scene.rig.projector(name).resolution[::-1])


def operate(room, photos, out, pose_indices, width_px=640, then_kill=False):
    """Runs `embcal board measure` as a person would: turns the board, and takes each photo when asked.

    Gives the exit code, what it said, and the pose of each new pair.
    """
    command = [*EMBCAL, "board", "measure", room.folder / "rig.yaml", "--room", room.folder]
    poses, left = [], list(pose_indices)
    with started([*command, "--photos", photos, "--out", out], out.with_suffix(".log")) as program:
        for turn in itertools.count(1):
            program.expect("q: finish > ", turn)
            if not left:
                break
            room.move_board(index := left.pop(0))
            camera, start = photographer(room.scene, index, width_px), len(program.said)
            program.process.stdin.write(b"\n")
            for number in itertools.count(1):
                asked = f"Take photo {number} of"
                program.wait_until(lambda: re.search(f"{asked}|q: finish", program.said[start:]))  # noqa: B023
                if asked not in program.said[start:]:
                    break
                cv2.imwrite(str(photos / f"IMG_{index}_{number}.JPG"), camera.take({LAMP: screen(room, LAMP)}))
                if then_kill and not left:
                    program.process.kill()
                    return program.finish(), program.said, poses
            poses += [index] * sum(map(int, re.findall(r"Saved (\d+)", program.said[start:])))
        program.process.stdin.write(b"q\n")
        return program.finish(), program.said, poses
