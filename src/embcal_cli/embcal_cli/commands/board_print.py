"""Writes the blue and magenta sheet for 'embcal board measure', as a PDF at true scale.

Its squares are laid out so that each of the rig's camera holes falls inside a blue one.

examples:
  embcal board print rig.yaml --out sheet.pdf
"""

import argparse

from embcal_cli.commands.common import add_out, add_rig, protect_file
from embcal_core.errors import EmbcalError
from embcal_core.files.writing import write_file, writing_file
from embcal_core.formats.rig_yaml import read_rig
from embcal_core.measuring.printing import bars_mm, paper_for, sheet_pdf
from embcal_core.measuring.sheet import design_sheet


def configure(parser: argparse.ArgumentParser) -> None:
    add_rig(parser)
    add_out(parser, "SHEET.pdf", "the sheet")


def run(args: argparse.Namespace) -> int:
    rig = read_rig(args.rig)
    if args.out.suffix.lower() != ".pdf":
        raise EmbcalError(f"{args.out}: the sheet is a PDF. Give --out a name that ends in .pdf.")
    protect_file(args)
    with writing_file(args.out) as file:
        write_file(file, sheet_pdf(rig))
    sheet = design_sheet(rig)
    print(f"Wrote {args.out}. Print it at 100 % on matt {paper_for(sheet)[0]} paper.")
    print("Its bars should then be {:.0f} mm wide and {:.0f} mm high.".format(*bars_mm(sheet)))
    print("Cut out the white discs, and glue it flat on the board with TOP up and each hole over its camera.")
    return 0
