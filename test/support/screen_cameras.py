"""Capture nodes whose simulated cameras see an X server's screens. Arguments: the room, and the areas as JSON."""

import json
import os
import sys

from xserver import read_screens

from embcal_capture.nodes import serve
from embcal_ros.process import Ros
from embcal_sim.live.room import Room

if __name__ == "__main__":
    room, areas = Room(sys.argv[1]), json.loads(sys.argv[2])

    def open_camera(name):
        return room.open_camera(name, lambda: read_screens(os.environ["DISPLAY"], areas))

    with Ros() as ros:
        ros.stop_on_signals()
        print("Ready", flush=True)
        serve(ros, room.scene.rig, room.scene.rig.camera_names, open_camera)
