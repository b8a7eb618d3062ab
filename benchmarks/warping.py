"""The time that a projector host takes to upload a picture and draw it through the warps, with no ROS.

The outputs are an Xorg's dummy ones. OpenGL is in software, unless the environment names a graphics card's driver, as
`__GLX_VENDOR_LIBRARY_NAME=nvidia` does. A card must copy each frame to such an output, so the swap is left out.
"""

import contextlib
import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "test"))
from support.xserver import running_x_server

from embcal_core.mapping.tone import FULL, Tone
from embcal_core.mapping.warp import Warp
from embcal_core.rig import ProjectorSpec
from embcal_projector.glfw_displays import open_displays

HD, UHD = (1920, 1080), (3840, 2160)
CASES = (1, HD, HD), (4, HD, HD), (4, HD, UHD), (2, UHD, UHD)  # projectors, their size, and the picture's
FRAMES = 15


def smooth(rng, size, low, high, channels=3):
    return cv2.resize(rng.uniform(low, high, (5, 8, channels)).astype(np.float32), size, interpolation=cv2.INTER_CUBIC)


def warps_of(rng, size):
    """One with a gain, and the same with a tone, which corrects the light."""
    even = np.float32((np.dstack(np.meshgrid(*map(np.arange, size))) + 0.5) / size)
    warp = Warp(0.05 + 0.9 * even + smooth(rng, size, -0.02, 0.02, 2), smooth(rng, size, 0.3, 0.8, 1))
    white, black = (np.uint16(FULL * smooth(rng, size, *limits)) for limits in ((0.4, 0.8), (0.05, 0.1)))
    return warp, replace(warp, tone=Tone(white, black, 2.2, np.linspace(0, 1, 256, dtype=np.float32)))


@contextlib.contextmanager
def timed_swaps():
    """Gives a list that fills with the seconds of each swap, counted from when the drawing is complete."""
    import glfw
    from OpenGL import GL

    swap, seconds = glfw.swap_buffers, []

    def timed(window):
        GL.glFinish()
        start = time.perf_counter()
        swap(window)
        GL.glFinish()
        seconds.append(time.perf_counter() - start)

    glfw.swap_buffers = timed
    yield seconds
    glfw.swap_buffers = swap


def measure(server, count, size, picture_size):
    from OpenGL import GL

    rng, names = np.random.default_rng(0), [f"DUMMY{n}" for n in range(count)]
    server.arrange({name: (size[0] * (n % 2), size[1] * (n // 2), *size) for n, name in enumerate(names)})
    picture = cv2.resize(rng.integers(0, 256, (135, 240, 3), np.uint8), picture_size, interpolation=cv2.INTER_CUBIC)
    print(f"{count} × {size[0]}×{size[1]} from {picture_size[0]}×{picture_size[1]}", end=", ")
    with contextlib.closing(open_displays([ProjectorSpec(name, size, output=name) for name in names])) as displays:
        print(GL.glGetString(GL.GL_RENDERER).decode())
        for label, warp in zip(("blended", "light corrected"), warps_of(rng, size), strict=True):
            seconds = []
            for _ in range(FRAMES):
                with timed_swaps() as swaps:
                    start = time.perf_counter()
                    displays.show_warped("film", picture, dict.fromkeys(names, warp))
                    seconds.append(time.perf_counter() - start - sum(swaps))
            off = np.abs(np.array(list(server.read().values()), np.int16) - warp.apply(picture))
            print(f"  {label}: {1e3 * np.median(seconds):.1f} ms a frame", end="; ")
            print(f"codes differ from the processor's by {off.mean():.2f} on average, and {off.max()} at most")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, running_x_server(Path(folder)) as server:
        os.environ["DISPLAY"] = server.display
        for case in CASES:
            measure(server, *case)


if __name__ == "__main__":
    main()
