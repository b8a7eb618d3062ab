"""Finds the real camera that a rig's entry means."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from embcal_capture.camera import Camera
from embcal_capture.pi_camera import PiCamera, find_pi_cameras
from embcal_capture.v4l2_camera import StreamRefused, V4l2Camera, find_v4l2_cameras
from embcal_core.errors import EmbcalError, name_some
from embcal_core.rig import CameraSpec, Rig


def open_cameras(rig: Rig, names: Sequence[str]) -> dict[str, Camera]:
    """USB cameras send uncompressed frames if all then start. Otherwise none does, since one can fill a bus."""
    try:
        return _open_all(rig, names, compressed=False)
    except StreamRefused:
        cameras = _open_all(rig, names, compressed=True)
    logging.getLogger(__name__).warning(
        "The USB cameras would not all start uncompressed, so they send JPEG. "
        "For cleaner spots, spread them over more USB buses."
    )
    return cameras


def _open_all(rig: Rig, names: Sequence[str], compressed: bool) -> dict[str, Camera]:
    with ExitStack() as on_failure:
        cameras = {name: on_failure.enter_context(closing(open_camera(rig, name, compressed))) for name in names}
        on_failure.pop_all()
    return cameras


def open_camera(rig: Rig, name: str, compressed: bool = False) -> Camera:
    spec = rig.camera(name)
    if spec.backend == "v4l2":
        device = spec.device or _unclaimed_device(rig, spec, find_v4l2_cameras())
        return V4l2Camera(spec, device, compressed, free_running=rig.capture.free_running)
    found = list(find_pi_cameras())
    if spec.device and spec.device not in found:
        raise EmbcalError(
            f"{name}: no camera here has the Id '{spec.device}'; found: {name_some(found) or 'none'}. "
            "Check its ribbon cable, and 'device' in the rig."
        )
    return PiCamera(spec, spec.device or _unclaimed_device(rig, spec, found))


def _unclaimed_device(rig: Rig, spec: CameraSpec, found: list[str]) -> str:
    """The device of a camera that the rig gives none: the host's free ones go in order, if the counts match."""
    hosts = {spec.host, "", rig.capture.host} if spec.host in ("", rig.capture.host) else {spec.host}
    neighbours = [camera for camera in rig.cameras if camera.host in hosts and camera.backend == spec.backend]
    claimed = {Path(camera.device).resolve() for camera in neighbours if camera.device}
    free = [device for device in found if Path(device).resolve() not in claimed]
    waiting = [camera.name for camera in neighbours if not camera.device]
    if len(free) != len(waiting):
        raise EmbcalError(
            f"{spec.name}: this host has {len(free)} {spec.backend} cameras for {name_some(waiting)}. "
            "Check the cables, and give each camera its 'host' and 'device'; 'embcal init' lists the devices."
        )
    return free[waiting.index(spec.name)]
