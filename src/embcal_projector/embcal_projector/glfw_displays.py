"""Real displays: a full-screen window on each output that feeds projectors."""

import logging
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array
from embcal_core.mapping.warp import Warp
from embcal_core.rig import ProjectorSpec
from embcal_projector.displays import Displays
from embcal_projector.outputs import Output, assign_outputs, find_outputs, on_wayland

RECHECK_S = 1.0


def open_displays(specs: Sequence[ProjectorSpec]) -> Displays:
    return _GlfwDisplays(specs, assign_outputs(specs, find_outputs()))


class _GlfwDisplays:
    def __init__(self, specs: Sequence[ProjectorSpec], outputs: dict[str, Output]) -> None:
        # Both libraries choose between X11 and Wayland as they load, each by signs of its own.
        os.environ["PYGLFW_LIBRARY_VARIANT"] = "wayland" if on_wayland() else "x11"
        os.environ["PYOPENGL_PLATFORM"] = "egl" if on_wayland() else "glx"
        try:
            from embcal_projector import gl_window
        except (ImportError, AttributeError) as error:  # PyOpenGL raises the second where libGL is missing
            raise EmbcalError(
                f"Displays need glfw and OpenGL ({error}). "
                "Run 'pip install glfw PyOpenGL', and install libgl1 and libegl1."
            ) from error
        self._gl, self._outputs, self._told_of_keyboard = gl_window, outputs, False
        self._finder = ThreadPoolExecutor(1)
        self._finding: Future[list[Output]] | None = None
        self._windows: dict[Output, gl_window.Window] = {}
        self._pictures: dict[str, gl_window.Picture] = {}
        gl_window.start()
        try:
            for output in dict.fromkeys(outputs.values()):
                own = [spec for spec in specs if outputs[spec.name] == output]
                self._windows[output] = gl_window.Window(output, own, next(iter(self._windows.values()), None))
            self._check(find_outputs())
            self._swap(outputs.values())
        except BaseException:
            self.close()
            raise

    def show(self, images: Mapping[str, Array]) -> None:
        self._recheck()
        for name, image in images.items():
            self._windows[self._outputs[name]].load(name, image)
        self._swap(self._outputs[name] for name in images)

    def show_warped(self, stream: str, picture: Array, warps: Mapping[str, Warp]) -> None:
        self._recheck()
        if stream not in self._pictures:
            self._pictures[stream] = self._gl.Picture()
        self._pictures[stream].load(picture)
        for name, warp in warps.items():
            self._windows[self._outputs[name]].load_warp(name, warp, self._pictures[stream])
        self._swap(self._outputs[name] for name in warps)

    def poll(self) -> None:
        self._gl.handle_events()
        self._swap(output for output, window in self._windows.items() if window.damaged)
        # Under Wayland a window cannot decline the keyboard.
        if not self._told_of_keyboard and any(window.has_keyboard for window in self._windows.values()):
            self._told_of_keyboard = True
            logging.getLogger(__name__).warning(
                "The desktop gave the keyboard to a pattern window. To type in this terminal, click on it."
            )

    def close(self) -> None:
        self._finder.shutdown()
        self._gl.stop()

    def _swap(self, outputs: Iterable[Output]) -> None:
        """Only the last waits for its refresh. The others may tear, but are whole again one refresh later."""
        windows = [self._windows[output] for output in dict.fromkeys(outputs)]
        for window in windows:
            window.swap(at_refresh=window is windows[-1])

    def _recheck(self) -> None:
        """Listing the outputs takes longer than a refresh, so while images come quickly it runs on another thread."""
        self._gl.handle_events()
        age_s = time.monotonic() - self._checked_at
        if age_s >= 2 * RECHECK_S:
            self._finding = None
            self._check(find_outputs())
        elif self._finding and self._finding.done():
            self._check(self._finding.result())
            self._finding = None
        elif age_s >= RECHECK_S and not self._finding:
            self._finding = self._finder.submit(find_outputs)

    def _check(self, present: list[Output]) -> None:
        """A pulled cable makes the desktop rearrange itself, after which patterns would land anywhere."""
        for name, output in self._outputs.items():
            if output not in present:
                raise EmbcalError(
                    f"{name}: {output.name} was unplugged, moved or resized. Put it back, and restart its node."
                )
            self._windows[output].await_placement()
        self._checked_at = time.monotonic()
