"""A real Wayland compositor, sway, with headless outputs."""

import importlib.util
import io
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


class Compositor:
    def __init__(self, folder):
        self._folder = folder
        self.environment = {"XDG_RUNTIME_DIR": str(folder), "WAYLAND_DISPLAY": "wayland-1"}

    def _run(self, *command):
        return subprocess.run(command, env=os.environ | self.environment, check=True, capture_output=True, timeout=30)

    def tell(self, command):
        self._run("swaymsg", "--socket", next(self._folder.glob("sway-ipc.*")), command)

    def press_a_key(self):
        """On a keyboard that is plugged in for just that long."""
        return self._run("wtype", "-s", "500", "a")

    def read(self, output):
        """What the compositor sends to that output, as BGR."""
        return np.asarray(Image.open(io.BytesIO(self._run("grim", "-t", "ppm", "-o", output, "-").stdout)))[..., ::-1]


@contextmanager
def running_compositor(outputs):
    """They are called HEADLESS-1 and so on."""
    if not all(map(shutil.which, ("sway", "grim", "wtype", "wayland-info"))):
        pytest.skip("needs sway, grim, wtype and wayland-utils")
    if not all(map(importlib.util.find_spec, ("glfw", "OpenGL"))):  # importing them would fix their platform
        pytest.skip("needs glfw and PyOpenGL")
    # Not under pytest's folder: sway will not run as root, and a socket's path must be short.
    with tempfile.TemporaryDirectory() as name:
        folder, user = Path(name), "nobody" if os.geteuid() == 0 else None
        (folder / "config").write_text("xwayland disable\n")
        if user:
            shutil.chown(folder, user)
        environment = {"PATH": os.environ["PATH"], "XDG_RUNTIME_DIR": name, "WLR_HEADLESS_OUTPUTS": str(outputs)}
        environment |= {"WLR_BACKENDS": "headless", "WLR_RENDERER": "pixman"}
        command = ["sway", "--unsupported-gpu", "--config", folder / "config"]
        with subprocess.Popen(command, env=environment, user=user, group=user and 65534, cwd=folder) as sway:
            try:
                deadline = time.monotonic() + 60
                while not any(folder.glob("sway-ipc.*")):
                    assert sway.poll() is None and time.monotonic() < deadline, "sway did not start"
                    time.sleep(0.05)
                yield Compositor(folder)
            finally:
                sway.kill()
