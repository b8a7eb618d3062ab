"""CPU time to render every projector's image of a surface, in simulated rooms.

python benchmarks/mapping.py
python benchmarks/mapping.py array100 --surface plane
python benchmarks/mapping.py array25 --surface relief --against 6d70864
"""

import argparse
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from embcal_core.geometry import Array
from embcal_core.mapping.casting import dr
from embcal_core.mapping.rendering import Placed, light, render_images
from embcal_core.mapping.surface import Surface, line_grid, plane
from embcal_sim.scenes import make_scene

EARLIER = """
import cv2, pickle, sys, time
from embcal_core.mapping.rendering import render_images
cv2.setNumThreads(1)
given, start = pickle.load(sys.stdin.buffer), time.process_time()
images = dict(render_images(*given))
pickle.dump((time.process_time() - start, images), sys.stdout.buffer)
"""


def relief(cells: int = 224) -> Surface:
    """A wavy wall of about 100,000 triangles."""
    corners = np.stack(np.meshgrid(range(cells), range(cells)), axis=-1).reshape(-1, 1, 1, 2)
    uv = ((corners + plane((1, 1), line_grid()).uv) / cells).reshape(-1, 3, 2)
    points = np.dstack([(uv - 0.5) * (1.6, -0.9), 0.1 * np.sin(20 * uv).prod(axis=-1)])
    return Surface(points, uv, np.zeros(len(uv), int), (line_grid(),))


def render_with(commit: str, surface: Surface, projectors: Placed) -> tuple[float, dict[str, Array]]:
    """The seconds that an earlier commit takes, and its images."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "src/embcal_core"], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        environment = os.environ | {"PYTHONPATH": f"{folder}/src/embcal_core"}
        given = pickle.dumps((surface, projectors))
        return pickle.loads(subprocess.check_output([sys.executable, "-c", EARLIER], input=given, env=environment))


def worst_px(surface: Surface, projectors: Placed) -> float:
    """How far from its pixel the first projector's point of the surface truly lies."""
    name, (lens, pose) = next(iter(projectors.items()))
    points = next(light(surface, {name: (lens, pose)})).beam.points()
    pixels = np.dstack(np.meshgrid(*map(np.arange, lens.resolution)))
    return float(np.nanmax(np.linalg.norm(lens.project(pose.inverse().apply(points)) - pixels, axis=-1)))


def main() -> None:
    surfaces = {"plane": plane((1.6, 0.9), line_grid()), "relief": relief()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=["trio", "array25"])
    parser.add_argument("--surface", nargs="+", choices=surfaces, default=list(surfaces))
    parser.add_argument("--against", metavar="COMMIT", help="also time that commit, and compare the images")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    dr.set_thread_count(1)
    for scene in args.scenes:
        projectors = {name: (p.lens, p.world_from_projector) for name, p in make_scene(scene).projectors.items()}
        for name in args.surface:
            landing = worst_px(surfaces[name], projectors)  # first, so that loading the libraries is not timed
            start = time.process_time()
            images = dict(render_images(surfaces[name], projectors))
            seconds, peak_mb = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
            pixels = sum(image.size // 3 for image in images.values())
            print(f"{scene}, {name}: {pixels / 1e6:.0f} megapixels in {seconds:.1f} s; peak so far {peak_mb} MB")
            print(f"  pixels land within {landing:.4f} px")
            if args.against:
                before, theirs = render_with(args.against, surfaces[name], projectors)
                unlike = sum((cv2.absdiff(images[key], theirs[key]).max(axis=2) > 2).sum() for key in images) / pixels
                print(f"  {args.against}: {before:.1f} s, {before / seconds:.1f} times as long")
                print(f"  {unlike:.3%} of the pixels differ from its by more than 2 of 255")


if __name__ == "__main__":
    main()
