"""Says which nodes answer, and which projectors each camera sees, how bright and how far apart.

Stand the board in the light first. It records nothing. With a stepped scheme it also measures lag and exposure;
with the loop, start the movies of the projectors that have no node.
Exit 0 means that every node answered and that every projector was decoded by some camera.

examples:
  embcal check rig.yaml
  embcal check rig.yaml --attach
"""

import argparse
import math

from embcal_calibration.failures import silent
from embcal_cli.commands.common import add_rig
from embcal_cli.commands.live_arguments import add_live
from embcal_core.decoding.results import Spot, View
from embcal_core.errors import EmbcalError, name_some

_SCATTERED = ("ghost", "glow")


def configure(parser: argparse.ArgumentParser) -> None:
    add_rig(parser)
    add_live(parser)


def run(args: argparse.Namespace) -> int:
    from embcal_calibration.node.heartbeats import Heartbeats
    from embcal_cli.operator.client import open_rig

    with open_rig(args.rig, args.room, args.attach) as live:
        rig, sequencer = live.rig, live.sequencer
        rig.require_board()
        heartbeats = Heartbeats(live.ros)
        names = [*rig.camera_names, *rig.driven_names]
        places = {name: answer.sender.place for name, answer in sequencer.roll_call(names).items()}
        for place in dict.fromkeys(places[name] for name in names if name in places):
            print(f"Answering on {place}: {name_some((name for name in names if places.get(name) == place), 32)}")
        absent = [name for name in names if name not in places]
        problems = [str(silent(rig, absent, rig.capture.timeout_s))] if absent else []
        sequencer.projectors = [name for name in rig.projector_names if name in places]
        sequencer.cameras = [name for name in rig.camera_names if name in places]
        showing = [name for name in rig.projector_names if name not in absent]  # some may play movies
        if not (showing and sequencer.cameras):
            raise EmbcalError(problems[0])
        try:
            pose = live.capture("check")
        except EmbcalError as error:
            raise EmbcalError("\n".join([*problems, str(error)])) from error
        if args.attach:  # else none was started
            status = heartbeats.wait_for_one(rig.capture.timeout_s)
            print(
                f"Answering on {status.sender.place}: the calibration node"
                if status
                else "No calibration node answers."
            )
    for view in pose.views:
        print(f"\n{_describe(view)}")
    seen = {observation.projector for observation in pose.observations}
    if unseen := [name for name in showing if name not in seen]:
        cloned = any(finding.kind == "duplicate" for finding in pose.findings)
        remedy = "Give each projector its own signal" if cloned else "Check the power and the input, or move the board"
        remedy += ", and play each its own movie" * bool(set(unseen) - set(rig.driven_names))
        problems.append(f"No camera decodes {name_some(unseen)}. {remedy}.")
    if problems:
        raise EmbcalError("\n".join(problems))
    print("\nEvery node answers, and every projector is seen.")
    return 0


def _describe(view: View) -> str:
    spots = [spot for spot in view.spots if spot.status not in _SCATTERED and spot.projector]
    if not spots:
        return f"{view.camera} sees no projector."
    width = max(len(name) for name in (view.camera, *(spot.projector for spot in spots))) + 2
    lines = [f"{view.camera:<{width}}  brightness  nearest spot       state"]
    for spot in sorted(spots, key=lambda spot: spot.projector):
        state = spot.status + (", clipped" if spot.clipped else "")
        lines.append(f"{'  ' + spot.projector:<{width}}  {spot.brightness:>10.0%}  {_gap(spot, spots):<17}  {state}")
    return "\n".join(lines)


def _gap(spot: Spot, spots: list[Spot]) -> str:
    gaps = [math.dist(spot.camera_px, other.camera_px) for other in spots if other is not spot]
    return f"{min(gaps):.0f} px, {min(gaps) / spot.radius_px:.0f} radii" if gaps else "none"
