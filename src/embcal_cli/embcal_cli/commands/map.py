"""Projects a textured plane or mesh, blended across all calibrated projectors, until Ctrl-C.

It follows whatever calibration is published, and a surface whose TF frame moves.

examples:
  embcal map --plane 1.6x0.9 --rig rig.yaml --calibration stage/calibration.yaml
  embcal map --plane 1.6x0.9 --image poster.png --position 0 0.5 0
  embcal map --mesh statue.obj --unit mm --frame turntable
"""

import argparse
from pathlib import Path

from embcal_cli.commands.common import load_calibration
from embcal_cli.processes.plan import host_processes
from embcal_core.calibration import Calibration
from embcal_core.errors import EmbcalError, name_some
from embcal_core.formats.rig_yaml import read_rig
from embcal_mapping.options import add_content, load_content


def configure(parser: argparse.ArgumentParser) -> None:
    add_content(parser)
    group = parser.add_argument_group("where these do not run already")
    group.add_argument("--calibration", type=Path, metavar="FILE", help="publish this saved calibration")
    group.add_argument("--rig", type=Path, help="start the nodes of this host's projectors")
    group.add_argument("--room", type=Path, metavar="DIR", help="and drive this simulated room in place of hardware")


def run(args: argparse.Namespace) -> int:
    if args.room and not args.rig:
        raise EmbcalError(f"--room needs the room's rig too. Add --rig {args.room / 'rig.yaml'}.")
    surface = load_content(args)
    calibration = load_calibration(args.calibration) if args.calibration else None
    if calibration and args.rig:
        _check_rig(args, calibration)

    from embcal_calibration.results.publisher import ResultPublisher
    from embcal_cli.processes.supervisor import Supervisor
    from embcal_mapping.mapping_node import serve
    from embcal_ros.process import Ros

    processes = host_processes(args.rig, room=args.room) if args.rig else []
    with Supervisor([p for p in processes if p.executable == "projector_node"]) as supervisor, Ros() as ros:
        ros.stop_on_signals()
        if calibration:
            ResultPublisher(ros.node("saved_calibration")).publish(calibration)
        serve(ros, surface, args.frame, args.gamma, supervisor.check)
    return 0


def _check_rig(args: argparse.Namespace, calibration: Calibration) -> None:
    """Refuses calibrated projectors that the rig lacks: their share of each overlap would stay dark."""
    sizes = {spec.name: spec.resolution for spec in read_rig(args.rig).projectors}
    if others := [name for name, each in calibration.projectors.items() if sizes.get(name) != each.lens.resolution]:
        raise EmbcalError(
            f"{args.calibration}: {args.rig} lacks {name_some(others)}, at least at that resolution. "
            "Give the rig that was calibrated, or solve again with this one."
        )
