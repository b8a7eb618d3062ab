import shutil
import subprocess
from dataclasses import replace

import cv2
import numpy as np
import pytest

from embcal_core.errors import EmbcalError
from embcal_core.measuring.checkerboard import find_corners
from embcal_core.measuring.printing import bars_mm, paper_for, sheet_pdf
from embcal_core.measuring.sheet import clear_of_holes, design_sheet, holes_mm
from embcal_sim.scenes import make_scene

RIG = make_scene("trio", poses=1).rig


def drilled_at(holes):
    return replace(
        RIG, cameras=tuple(replace(RIG.cameras[0], name=f"c{n}", position_mm=(*xy, 0)) for n, xy in enumerate(holes))
    )


def test_the_papers_board_gets_the_papers_squares_on_a4():
    sheet = design_sheet(RIG)
    assert (sheet.corners, sheet.square_mm, paper_for(sheet)[0]) == ((12, 9), (20, 20), "A4")


@pytest.mark.parametrize("seed", range(12))
def test_holes_drilled_anywhere_lie_well_inside_blue_squares(seed):
    holes = np.array([(-1, 1), (1, 1), (1, -1), (-1, -1)]) * np.random.default_rng(seed).uniform(40, 150, (4, 2))
    sheet = design_sheet(drilled_at(holes))
    square, within = np.divmod(holes - sheet.corners_mm[0, 0], sheet.square_mm)
    assert (square.sum(axis=1) % 2 == 0).all() and (square >= 0).all() and (square < np.array(sheet.corners) - 1).all()
    assert np.minimum(within, sheet.square_mm - within).min() > 4.99
    assert sum(sheet.corners) % 2 == 1


@pytest.mark.parametrize(
    ("rig", "message"),
    [
        (make_scene("corner", poses=1).rig, "not in the board's front face"),
        (drilled_at(np.random.default_rng(0).uniform(-150, 150, (20, 2))), "No checkerboard has all"),
    ],
)
def test_says_when_no_sheet_will_do(rig, message):
    with pytest.raises(EmbcalError, match=message):
        design_sheet(rig)


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs pdftoppm, from poppler-utils")
@pytest.mark.parametrize("rig", [RIG, drilled_at([(-60, 130), (75, 110), (60, -95), (-80, -100)])])
def test_the_pdf_is_true_to_scale_for_an_independent_reader(rig):
    px_per_mm, sheet = 5, design_sheet(rig)
    drawn = subprocess.run(["pdftoppm", "-r", "127", "-"], input=sheet_pdf(rig), capture_output=True, check=True)
    page = cv2.imdecode(np.frombuffer(drawn.stdout, np.uint8), cv2.IMREAD_COLOR)
    assert not drawn.stderr and page.shape[1::-1] == pytest.approx(paper_for(sheet)[1] * px_per_mm, abs=1)

    def pixels(mm):
        return (paper_for(sheet)[1] / 2 + (mm - sheet.centre_mm) * (1, -1)) * px_per_mm - 0.5

    misses = find_corners(page[..., 2], sheet) - pixels(sheet.corners_mm)
    assert np.abs(misses[clear_of_holes(rig, sheet)]).max() < 1  # the reader draws edges on whole pixels
    for offset_mm, colour in ((3, (255, 255, 255)), (4.6, (255, 0, 0))):
        u, v = np.rint(pixels(holes_mm(rig) + np.array([0, offset_mm]))).astype(int).T
        assert (page[v, u] == colour).all()
    marks = cv2.connectedComponentsWithStats((page.max(axis=2) < 128).astype(np.uint8))[2][1:]
    assert marks[:, 2:4].max(axis=0) / px_per_mm == pytest.approx(bars_mm(sheet), abs=0.25)
