"""The page as a whole: one file that needs no network."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from importlib.resources import files
from math import nan

from embcal_core.calibration import Calibration, Residual
from embcal_core.decoding.results import DecodedPose
from embcal_core.report.figures import figure_data
from embcal_core.report.markup import Html, count, join, short_list, table, tag
from embcal_core.report.projectors import projector_section
from embcal_core.report.verdicts import verdict_section
from embcal_core.rig import Rig

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_SCRIPTS = ("shapes.js", "rig.js", "views.js", "projectors.js")
_MOST_DROPPED = 1000
_SCALE_SOURCES = {
    "drawing": "the drawing of the board",
    "measured_distance": "the distance that you measured",
    "measured_board": "the measured board",
    "marks": "the marks",
    "points": "the board points",
}


def render_report(rig: Rig, calibration: Calibration, residuals: Sequence[Residual], poses: list[DecodedPose]) -> str:
    """`poses` is empty when the input was a CSV."""
    used = [residual for residual in residuals if not residual.dropped]
    facts = f"Method: {calibration.method}. "
    if used:
        facts += f"{count(len(used), 'measurement')} used, from {count(len({each.pose for each in used}), 'pose')}. "
    if calibration.scale_source:
        spread = f" (± {calibration.scale_sigma:.2%})" if calibration.scale_sigma else ""
        facts += f"Scale comes from {_SCALE_SOURCES.get(calibration.scale_source, calibration.scale_source)}{spread}."
    # A failed projector has no residuals, but where it was seen helps to mend it.
    with_residuals = {residual.projector for residual in residuals}
    unsolved = (o for pose in poses for o in pose.observations if o.projector not in with_residuals)
    residuals = [*residuals, *(Residual(o.pose, o.camera, o.projector, o.projector_px, (nan, nan)) for o in unsolved)]
    sections = [
        verdict_section(calibration, facts),
        _rig_section(calibration),
        _view_section(poses),
        projector_section(rig, calibration, residuals),
        _finding_section(poses),
        _dropped_section([residual for residual in residuals if residual.dropped]),
    ]
    data = json.dumps(figure_data(rig, calibration, residuals, poses), separators=(",", ":"))
    data = data.replace("<", "\\u003c")  # so that no name can end the script
    page = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>embcal report</title>\n<style>\n{_asset('report.css')}</style></head>\n"
        f"<body>{join(sections)}\n<noscript>The figures need JavaScript.</noscript>\n"
        f"<script>\nconst DATA = {data};\n{''.join(map(_asset, _SCRIPTS))}</script></body></html>\n"
    )
    return page.encode(errors="replace").decode()  # a folder's name need not be valid Unicode


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _rig_section(calibration: Calibration) -> Html:
    if not calibration.projectors:
        return _section("The rig", tag("p", "No projector was calibrated, so there is nothing to draw."))
    hint = "Drag to turn. Grey outlines are the board's poses; the thick edge of a frustum is the top of its image."
    zoom = Html('<label>Zoom <input id="rig-zoom" type="range" min="-1" max="3" step="0.1" value="0"></label>')
    return _section("The rig", tag("p", hint, zoom, class_="hint"), tag("svg", id="rig"))


def _view_section(poses: list[DecodedPose]) -> Html:
    heading = "What the cameras saw"
    shown = [pose for pose in poses if pose.views]
    if not shown:
        return _section(heading, tag("p", "The input held no camera frames."))
    options = (tag("option", pose.name + (" (has findings)" if pose.findings else "")) for pose in shown)
    controls = tag(
        "p",
        "Green spots were accepted; orange ones rejected, for the reason given. Point at one for more.",
        tag("label", "Pose ", tag("select", *options, id="pose")),
        Html('<label><input id="whole-frame" type="checkbox"> Whole frame</label>'),
        Html('<label><input id="ghosts" type="checkbox"> Lens ghosts</label>'),
        class_="hint",
    )
    return _section(heading, controls, tag("div", id="views"))


def _finding_section(poses: list[DecodedPose]) -> Html:
    by_kind = defaultdict(list)
    for pose in poses:
        for finding in pose.findings:
            by_kind[finding.kind].append(join([tag("b", pose.name), " ", finding.message]))
    groups = [join([tag("h3", f"{kind} ({len(items)})"), short_list(items, 3)]) for kind, items in by_kind.items()]
    return _section("Findings of the decoder", *groups or [tag("p", "None.")]) if poses else Html()


def _dropped_section(dropped: list[Residual]) -> Html:
    heading = "Dropped measurements"
    if not dropped:
        return _section(heading, tag("p", "None."))
    reasons = Counter(residual.dropped for residual in dropped).most_common()
    rows = [
        (r.pose, r.camera, r.projector, "{:.1f}, {:.1f}".format(*r.projector_px), r.dropped)
        for r in dropped[:_MOST_DROPPED]
    ]
    return _section(
        heading,
        short_list([join([f"{number} × {reason}"]) for reason, number in reasons[:_MOST_DROPPED]], 5),
        tag(
            "details",
            tag("summary", "Each of them" if len(rows) == len(dropped) else f"The first {len(rows)} of {len(dropped)}"),
            table(("pose", "camera", "projector", "pixel", "why"), rows),
        ),
    )


def _section(heading: str, *content: Html) -> Html:
    return tag("section", tag("h2", heading), *content)
