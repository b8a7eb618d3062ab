"""Repeats the paper's evaluation in the simulator, and writes a plot and a CSV for each experiment.

All of them take a few minutes. They need matplotlib, which the extra 'plots' installs.

examples:
  embcal experiments --out experiments
  embcal experiments --only mtf sunlight --quick --out trial
"""

import argparse
import importlib
import io

from embcal_calibration.progress import progress
from embcal_cli.commands.common import add_list, add_out, protect
from embcal_core.errors import EmbcalError
from embcal_core.files.tables import write_table
from embcal_core.files.writing import write_file, writing_folder
from embcal_sim.experiments import EXPERIMENTS
from embcal_sim.experiments.methods import QUICK, Effort


def configure(parser: argparse.ArgumentParser) -> None:
    add_out(parser, "DIR", "gets <experiment>.png and <experiment>.csv")
    add_list(parser, "--only", "NAME", f"of {', '.join(EXPERIMENTS)} (default: all)", EXPERIMENTS)
    parser.add_argument("--quick", action="store_true", help="small scenes and coarse sweeps, to see that it runs")


def run(args: argparse.Namespace) -> int:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise EmbcalError("The plots need matplotlib. In the checkout, run: pip install '.[plots]'") from error
    names = [name for name in EXPERIMENTS if name in (args.only or EXPERIMENTS)]
    protect(args, *(args.out / f"{name}.{suffix}" for name in names for suffix in ("csv", "png")))
    for name in names:
        experiment = importlib.import_module(f"embcal_sim.experiments.{name}")
        title = f"{str(experiment.__doc__).rstrip('.')} (simulated{', quick run' if args.quick else ''})"
        rows = list(progress(experiment.measure(QUICK if args.quick else Effort()), name))

        figure, png = Figure(figsize=(7.5, 3.6), dpi=96, layout="constrained"), io.BytesIO()
        figure.suptitle(title)
        experiment.plot(rows, figure)
        figure.savefig(png, format="png")
        with writing_folder(args.out) as draft:
            write_table(draft / f"{name}.csv", rows[0]._fields, rows)
            write_file(draft / f"{name}.png", png.getvalue())
        print(title, *experiment.summarise(rows), sep="\n  ", flush=True)
    print(f"Wrote the plots and their figures to {args.out}")
    return 0
