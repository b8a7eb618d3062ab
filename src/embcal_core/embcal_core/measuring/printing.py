"""The sheet as a PDF at true scale. It is a few dozen drawing operators, which is too little for a library."""

import numpy as np

from embcal_core.geometry import Array
from embcal_core.measuring.checkerboard import Checkerboard
from embcal_core.measuring.sheet import HOLE_MM, design_sheet, holes_mm
from embcal_core.rig import Rig

_PAPERS_MM = {"A4": (297, 210), "A3": (420, 297), "A2": (594, 420), "A1": (841, 594), "A0": (1189, 841)}
_MARGIN_MM = 14.0
_POINTS_PER_MM = 72 / 25.4
_BLUE, _MAGENTA, _BLACK = "0 0 1 rg", "1 0 1 rg", "0 g"


def paper_for(sheet: Checkerboard) -> tuple[str, Array]:
    """The name and size of the smallest that holds the sheet."""
    needed = sheet.size_mm + 2 * _MARGIN_MM
    for name, size in _PAPERS_MM.items():
        for turned in (size, size[::-1]):
            if (needed <= turned).all():
                return name, np.array(turned)
    return "{:.0f} × {:.0f} mm".format(*np.ceil(needed)), np.ceil(needed)


def bars_mm(sheet: Checkerboard) -> Array:
    """The lengths of the scale bars, along x and y."""
    return sheet.size_mm // 50 * 50


def sheet_pdf(rig: Rig) -> bytes:
    sheet = design_sheet(rig)
    paper = paper_for(sheet)[1]
    x, y = (paper / 2 - sheet.centre_mm) * _POINTS_PER_MM
    drawing = [f"{_POINTS_PER_MM:.8f} 0 0 {_POINTS_PER_MM:.8f} {x:.4f} {y:.4f} cm", *_squares(sheet), *_margins(sheet)]
    for name, (x, y) in zip(rig.camera_names, holes_mm(rig), strict=True):
        disc = f"1 G 1 J {HOLE_MM} w {x:.4f} {y:.4f} m {x + 0.001:.4f} {y:.4f} l S"  # a stroke with round ends
        drawing += [disc, _BLACK, _box(x - 1.5, y - 0.1, 3, 0.2), _box(x - 0.1, y - 1.5, 0.2, 3)]
        drawing.append(_text(x - 2, y - 3, name, min(1.7, 7 / len(name))))
    return _document("\n".join(drawing), paper * _POINTS_PER_MM)


def _squares(sheet: Checkerboard) -> list[str]:
    low, high = sheet.centre_mm - sheet.size_mm / 2, sheet.centre_mm + sheet.size_mm / 2
    xs = [low[0], *sheet.corners_mm[0, :, 0], high[0]]
    ys = [low[1], *sheet.corners_mm[:, 0, 1], high[1]]
    blue = [(i, j) for i, j in np.ndindex(len(xs) - 1, len(ys) - 1) if (i + j) % 2 == 0]
    squares = [_box(xs[i], ys[j], xs[i + 1] - xs[i], ys[j + 1] - ys[j]) for i, j in blue]
    return [_MAGENTA, _box(*low, *sheet.size_mm), _BLUE, *squares]


def _margins(sheet: Checkerboard) -> list[str]:
    """The scale bars, and which way is up."""
    (left, bottom), (width, height) = sheet.centre_mm - sheet.size_mm / 2, bars_mm(sheet)
    top, middle = bottom + sheet.size_mm[1], sheet.centre_mm[0]
    return [
        _BLACK,
        _box(left, bottom - 6, width, 1.2),
        _box(left - 6, bottom, 1.2, height),
        _text(left, bottom - 9.5, f"Print at 100 %. The bars are {width:.0f} mm wide and {height:.0f} mm high.", 3),
        f"{middle - 3} {top + 4} m {middle + 3} {top + 4} l {middle} {top + 9} l f",
        _text(middle + 5, top + 4.5, "TOP (+y), seen from the front", 4),
    ]


def _box(x: float, y: float, width: float, height: float) -> str:
    return f"{x:.4f} {y:.4f} {width:.4f} {height:.4f} re f"


def _text(x: float, y: float, words: str, size: float) -> str:
    return f"BT /F {size:.2f} Tf {x:.4f} {y:.4f} Td <{words.encode('ascii').hex()}> Tj ET"


def _document(drawing: str, page: Array) -> bytes:
    font = "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>"
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {page[0]:.4f} {page[1]:.4f}] /Contents 4 0 R "
        f"/Resources << /Font << /F {font} >> >> >>",
        f"<< /Length {len(drawing)} >>\nstream\n{drawing}\nendstream",
    ]
    body, index = "%PDF-1.6\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, content in enumerate(objects, 1):
        index += f"{len(body):010d} 00000 n \n"
        body += f"{number} 0 obj\n{content}\nendobj\n"
    trailer = f"trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(body)}\n%%EOF\n"
    return (body + index + trailer).encode("ascii")
