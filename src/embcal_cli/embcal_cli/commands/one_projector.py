"""The --projector argument of the commands that work with a single projector."""

import argparse

from embcal_core.errors import EmbcalError, name_some, suggest
from embcal_core.rig import ProjectorSpec, Rig


def add_projector(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--projector", metavar="NAME", help="the projector to use, if the rig has several")


def chosen_projector(args: argparse.Namespace, rig: Rig) -> ProjectorSpec:
    if args.projector is None:
        if len(rig.projectors) > 1:
            raise EmbcalError(f"{args.rig}: lists {name_some(rig.projector_names)}. Choose one with --projector.")
        return rig.projectors[0]
    for projector in rig.projectors:
        if projector.name.lower() == args.projector.lower():
            return projector
    raise EmbcalError(f"{args.rig}: no projector '{args.projector}'. {suggest(args.projector, rig.projector_names)}")
