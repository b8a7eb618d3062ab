"""Frames a second of `embcal map --video`, and where its content lands, on an Xorg with dummy outputs.

That is software OpenGL: the processor does a graphics card's work. It needs ROS, and the packages that the tests use.

python benchmarks/video.py
python benchmarks/video.py --projectors 4 --raw
"""

import argparse
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import cv2
import numpy as np
import psutil

sys.path.append(str(Path(__file__).parents[1] / "test"))
from support.content import SIZE, errors_in, write_dots, write_video
from support.live import EMBCAL, in_domain, listen, wait_until
from support.programs import started
from support.xserver import running_x_server

from embcal_core.formats.calibration_yaml import write_calibration
from embcal_core.formats.rig_yaml import dump_rig
from embcal_core.geometry import Array, Transform
from embcal_msgs.msg import Tag
from embcal_ros.process import Ros
from embcal_ros.topics import ANSWER, ROLL_CALL
from embcal_sim.parts import hang_projector
from embcal_sim.scenes import build_scene
from embcal_sim.truth import true_calibration

SIGMA_M, PROJECTOR, VIDEO = 0.004, (1280, 800), (1920, 1080)
# Somebody else's node, with ROS's usual settings.
SOURCE = """
import array, sys, numpy, rclpy
from sensor_msgs.msg import Image
rclpy.init()
node, picture = rclpy.create_node("source"), numpy.load("picture.npy")
height, width = picture.shape[:2]
message = Image(width=width, height=height, step=3 * width, encoding="bgr8", data=array.array("B", picture.tobytes()))
publisher = node.create_publisher(Image, "/pictures", 10)
node.create_timer(1 / float(sys.argv[1]), lambda: publisher.publish(message))
rclpy.spin(node)
"""


def film(folder: Path, count: int) -> list[Array]:
    """Dots in green, and moving clouds in blue and red, so that the decoder has work."""
    write_dots(folder / "dots.png", SIGMA_M)
    dots = cv2.resize(cv2.imread(str(folder / "dots.png")), VIDEO)[..., 1]
    clouds = cv2.resize(np.random.default_rng(0).integers(40, 120, (90, 160), np.uint8), VIDEO)
    return [np.dstack([np.roll(clouds, 4 * n, 0), dots, np.roll(clouds, 4 * n, 1)]) for n in range(count)]


def measure(folder: Path, args: argparse.Namespace) -> None:
    rng = np.random.default_rng(0)
    places = {f"p{n}": (0.3 * n - 0.4, 0.2, 1.4) for n in range(args.projectors)}
    scene = build_scene({name: hang_projector(rng, at, resolution=PROJECTOR) for name, at in places.items()}, 0, 4)
    (folder / "rig.yaml").write_text(dump_rig(scene.rig))
    write_calibration(folder / "calibration.yaml", true_calibration(scene))
    frames = film(folder, 30)
    np.save(folder / "picture.npy", frames[0])
    write_video(folder / "film.mp4", frames, args.rate)
    mapping = [*EMBCAL, "map", "--plane", "{}x{}".format(*SIZE), "--calibration", "calibration.yaml"]
    mapping += ["--topic", "/pictures"] if args.raw else ["--video", "film.mp4"]
    showing = [sys.executable, "-m", "embcal_projector.projector_node", "rig.yaml", *places]
    raw = started([sys.executable, "-c", SOURCE, args.rate], folder / "source.log") if args.raw else nullcontext()
    with running_x_server(folder) as server, raw as source, Ros() as ros:
        server.arrange({f"DUMMY{n}": (PROJECTOR[0] * n, 0, *PROJECTOR) for n in range(len(places))})
        with (
            started(showing, folder / "projectors.log", DISPLAY=server.display) as projectors,
            started(mapping, folder / "map.log") as mapper,
        ):
            roll_calls, answers = ROLL_CALL.publisher(ros.node("counter", hidden=True)), listen(ros, ANSWER)
            processes = [psutil.Process(each.process.pid) for each in (projectors, source or mapper)]

            def counts() -> Array:
                answers.clear()
                wait_until(lambda: roll_calls.publish(Tag()) or answers, "an answer")
                return np.array([answers[0].swaps, time.monotonic(), *(sum(p.cpu_times()[:2]) for p in processes)])

            projectors.wait_until(lambda: counts()[0] > 10)
            before = counts()
            time.sleep(args.seconds)
            shown, seconds, *cpu_s = counts() - before
            greens = {name: image[..., 1] for name, image in zip(places, server.read().values(), strict=True)}
    errors = np.concatenate(list(errors_in(greens, scene, SIGMA_M, Transform()).values()))
    print(f"Software OpenGL, {len(places)} × 1280×800 from 1080p: {shown / seconds:.1f} of {args.rate} frames a second")
    print(f"  the projector node takes {1e3 * cpu_s[0] / shown:.0f} ms of CPU for each frame shown")
    print(f"  that is {shown / cpu_s[0]:.0f} frames a second for each core, if --rate lets all be shown")
    print(f"  the source takes {1e3 * cpu_s[1] / seconds / args.rate:.0f} ms for each frame of the video")
    print(f"  the worst of {len(errors)} dots is {errors.max():.3f} px from the truth")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--projectors", type=int, choices=range(1, 5), default=2)
    parser.add_argument("--rate", type=int, default=30, help="of the video")
    parser.add_argument("--seconds", type=float, default=5.0)
    parser.add_argument("--raw", action="store_true", help="from a topic of bgr8 images, in place of a file")
    with tempfile.TemporaryDirectory() as folder, in_domain():
        measure(Path(folder), parser.parse_args())


if __name__ == "__main__":
    main()
