"""Shows an image on the board through an alignment, from all the aligned projectors at once.

With no image, the projectors take turns at red and green checkerboards. Where they are aligned the squares are
yellow, and any error is a red or green fringe.

examples:
  embcal show rig.yaml aligned/alignment.yaml
  embcal show rig.yaml aligned/alignment.yaml --only left right
  embcal show rig.yaml aligned/alignment.yaml --image poster.png --attach --seconds 30
"""

import argparse
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from embcal_calibration.failures import with_nodes
from embcal_calibration.progress import progress
from embcal_cli.commands.common import add_list, add_rig
from embcal_cli.commands.live_arguments import add_live, seconds
from embcal_core.alignment.images import fit_inside, overlap_checkerboard, warp_to_board
from embcal_core.errors import EmbcalError, name_some, suggest
from embcal_core.files.images import read_texture
from embcal_core.files.text import within
from embcal_core.formats.alignment_yaml import ALIGNMENT_FILE, read_alignment
from embcal_core.formats.rig_yaml import read_rig
from embcal_core.geometry import Array
from embcal_core.rig import Rig


def configure(parser: argparse.ArgumentParser) -> None:
    add_rig(parser)
    parser.add_argument("alignment", type=Path, metavar="ALIGNMENT", help="alignment.yaml, or its folder")
    parser.add_argument("--image", type=Path, metavar="FILE", help="an image, shown as large as the board allows")
    add_list(parser, "--only", "NAME", "show it on these projectors, and black on the others")
    parser.add_argument("--seconds", type=seconds, metavar="S", help="how long to show it (default: until Ctrl-C)")
    add_live(parser)


def run(args: argparse.Namespace) -> int:
    rig = read_rig(args.rig)
    rig.require_board()
    homographies, image = _homographies(args, rig), args.image and read_texture(args.image, upright=True)

    from embcal_cli.operator.client import open_rig

    with open_rig(args.rig, args.room, args.attach, cameras=False) as live:
        for name, warped in progress(_images(rig, homographies, image), "Warping", len(rig.driven_names)):
            live.show_image(name, warped, settle=False)
        print(f"Showing {args.image or 'the checkerboards'} on {name_some(homographies)}. Ctrl-C ends it.", flush=True)
        with suppress(KeyboardInterrupt):
            live.wait() if args.seconds is None else live.sequencer.pause(args.seconds)
    return 0


def _homographies(args: argparse.Namespace, rig: Rig) -> dict[str, Array]:
    path = within(args.alignment, ALIGNMENT_FILE)
    aligned = read_alignment(path, rig).homographies
    for name in args.only:
        if name not in aligned:
            raise EmbcalError(f"{path}: '{name}' is not aligned there. {suggest(name, aligned)}")
    return {name: aligned[name] for name in with_nodes(rig, args.only or aligned)}


def _images(rig: Rig, homographies: dict[str, Array], image: Array | None) -> Iterator[tuple[str, Array]]:
    assert rig.board_size_mm
    for number, (name, H) in enumerate(homographies.items()):
        resolution = rig.projector(name).resolution
        if image is None:
            yield name, overlap_checkerboard(number, H, resolution, rig.board_size_mm)
        else:
            yield name, warp_to_board(image, H, resolution, fit_inside(image, rig.board_size_mm))
    for spec in map(rig.projector, rig.driven_names):
        if spec.name not in homographies:
            yield spec.name, np.zeros(spec.resolution[::-1], np.uint8)
