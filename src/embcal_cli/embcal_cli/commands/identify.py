"""Shows each projector's name on its image, in a frame that reveals cropping and mirroring.

examples:
  embcal identify rig.yaml
  embcal identify rig.yaml --attach --seconds 30
"""

import argparse
from contextlib import suppress

from embcal_calibration.failures import silent, with_nodes
from embcal_cli.commands.common import add_rig
from embcal_cli.commands.live_arguments import add_live, seconds
from embcal_cli.operator.prompts import ask
from embcal_core.errors import name_some
from embcal_core.patterns.steps import NAME


def configure(parser: argparse.ArgumentParser) -> None:
    add_rig(parser)
    parser.add_argument("--seconds", type=seconds, metavar="S", help="how long to show them (default: until Enter)")
    add_live(parser)


def run(args: argparse.Namespace) -> int:
    from embcal_cli.operator.client import open_rig

    with open_rig(args.rig, args.room, args.attach, cameras=False) as live:
        sequencer, rig = live.sequencer, live.rig
        with_nodes(rig, rig.projector_names)
        answers = sequencer.roll_call(rig.driven_names)
        sequencer.projectors = [name for name in rig.driven_names if name in answers]
        absent = [name for name in rig.driven_names if name not in answers]
        if not sequencer.projectors:
            raise silent(rig, absent, rig.capture.timeout_s)
        try:
            live.show(NAME)
            print(f"Showing their names: {name_some(sequencer.projectors, 32)}", flush=True)
            if args.seconds is None:
                with suppress(EOFError):
                    ask("Enter ends it > ")
            else:
                sequencer.pause(args.seconds)
        finally:
            sequencer.release()
    if absent:
        raise silent(rig, absent, rig.capture.timeout_s)
    return 0
