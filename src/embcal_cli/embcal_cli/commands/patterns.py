"""Writes each projector's pattern images, for showing them without ROS.

Record one frame per image and camera in <pose>/<camera>/0000.png and on, copy sequence.yaml
beside the poses, and give that folder to 'embcal solve'.

examples:
  embcal patterns rig.yaml --out patterns
  embcal patterns rig.yaml --out patterns --scheme compact
"""

import argparse
from functools import cache

import numpy as np

from embcal_calibration.progress import progress
from embcal_cli.commands.common import add_out, add_rig, protect
from embcal_core.errors import EmbcalError
from embcal_core.files.images import encode_png
from embcal_core.files.writing import writing_folder
from embcal_core.formats.rig_yaml import read_rig
from embcal_core.formats.sequence_yaml import SEQUENCE_FILE, dump_sequence
from embcal_core.patterns.sequence import make_sequence
from embcal_core.patterns.steps import BLACK, WHITE, Step, draw, is_white
from embcal_core.rig import SCHEMES, ProjectorSpec


def configure(parser: argparse.ArgumentParser) -> None:
    add_rig(parser)
    add_out(parser, "DIR", "gets <projector>/0000.png and on, and sequence.yaml")
    parser.add_argument("--scheme", choices=SCHEMES, help="default: the rig's, or else lines")


def run(args: argparse.Namespace) -> int:
    rig = read_rig(args.rig)
    sequence = make_sequence(rig, args.scheme)
    if sequence.scheme == "targeted":
        raise EmbcalError(
            "The scheme 'targeted' aims its lines from what the cameras see, so it cannot be written beforehand. "
            "Use it with 'embcal run', or pass --scheme lines."
        )
    protect(args, args.out / SEQUENCE_FILE, *(args.out / name for name in rig.projector_names))
    with writing_folder(args.out) as draft:
        for number, spec in enumerate(progress(sequence.projectors, "projectors")):
            (draft / spec.name).mkdir()
            for index, step in enumerate(sequence.steps):
                alike = (WHITE if is_white(step, number) else BLACK) if step.kind == "id" else step
                (draft / spec.name / f"{index:04d}.png").write_bytes(_png(alike, spec.resolution))
        (draft / SEQUENCE_FILE).write_text(dump_sequence(sequence), encoding="utf-8")
    print(f"Wrote {len(sequence.steps)} images for each of {len(sequence.projectors)} projectors to {args.out}")
    return 0


@cache
def _png(step: Step, resolution: tuple[int, int]) -> bytes:
    """Apart from their IDs, projectors of one resolution show the same images."""
    return encode_png(np.ascontiguousarray(draw(step, 0, ProjectorSpec("", resolution))))
