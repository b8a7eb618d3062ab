"""The camera that photographs the board: one that OpenCV can open, or any that saves its photos into a folder."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from embcal_core.errors import EmbcalError, name_some
from embcal_core.files.images import SUFFIXES, read_image
from embcal_core.geometry import Array
from embcal_core.limits import MAX_SIDE_PX

_STALE_FRAMES = 6  # more than a driver queues
_AVERAGED_FRAMES = 4
_POLL_S = 0.05
_PATIENCE_S = 120.0


class LiveCamera:
    def __init__(self, device: str) -> None:
        if not (device.isdecimal() or Path(device).exists()):
            raise EmbcalError(f"{device}: no such camera. Give its number, or a path such as /dev/video0.")
        self._device = device
        self._capture = cv2.VideoCapture(int(device) if device.isdecimal() else device)
        if not self._capture.isOpened():
            raise EmbcalError(f"Camera {device} cannot be opened. Check that it is plugged in, and not in use.")
        for side in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT):
            self._capture.set(side, MAX_SIDE_PX)  # drivers answer with their largest

    def take(self, label: str) -> Array:
        """A BGR photo of what is shown now."""
        for _ in range(_STALE_FRAMES):
            self._capture.grab()
        frames = [self._frame() for _ in range(_AVERAGED_FRAMES)]
        return np.mean(frames, axis=0, dtype=np.float32).round().astype(frames[0].dtype)

    def close(self) -> None:
        self._capture.release()

    def _frame(self) -> Array:
        came, frame = self._capture.read()
        if not came or frame.ndim != 3:
            raise EmbcalError(f"Camera {self._device} gives no colour frame. Check its cable, or choose another.")
        return frame


class FolderCamera:
    """Asks for each photo, and waits until tethering or syncing software has put it in the folder."""

    def __init__(self, folder: Path, pause: Callable[[float], None] = time.sleep) -> None:
        if not folder.is_dir():
            raise EmbcalError(f"{folder}: no such folder. Give the one into which the camera saves its photos.")
        self._folder, self._pause = folder, pause

    def take(self, label: str) -> Array:
        earlier, deadline = self._stamps(), time.monotonic() + _PATIENCE_S
        print(f"Take {label}.", flush=True)
        growing: dict[Path, tuple[int, int]] = {}
        trouble = EmbcalError(
            f"{self._folder}: no photo came within {_PATIENCE_S:g} s. Save them there, as JPEG or PNG."
        )
        while time.monotonic() < deadline:
            self._pause(_POLL_S)
            new = {path: stamp for path, stamp in self._stamps().items() if stamp != earlier.get(path)}
            if len({path.with_suffix("") for path in new}) > 1:
                raise EmbcalError(f"{name_some(map(str, new))} came together. Take one photo each time.")
            if new and new == growing:
                try:
                    return read_image(next(iter(new)), colour=True)
                except EmbcalError as error:  # it may still be on its way
                    trouble = error
            growing = new
        raise trouble

    def close(self) -> None:
        """The photos stay."""

    def _stamps(self) -> dict[Path, tuple[int, int]]:
        """Some software saves every photo under one name, so a photo is new if its size or time is."""
        stamps = {}
        for path in self._folder.rglob("*"):
            hidden = any(part.startswith(".") for part in path.relative_to(self._folder).parts)
            if path.suffix.lower() in SUFFIXES and not hidden:
                with suppress(OSError):  # renamed since it was listed
                    stamps[path] = path.stat().st_size, path.stat().st_mtime_ns
        return stamps


ExternalCamera = LiveCamera | FolderCamera
