"""What a solve says on the terminal."""

from embcal_core.calibration import Calibration, Verdict
from embcal_core.decoding.results import DecodedPose
from embcal_core.errors import name_some

_MOST_FINDINGS = 12
_MOST_OF_A_CAUSE = 3


def findings_text(poses: list[DecodedPose]) -> str:
    messages = [finding.message for pose in poses for finding in pose.findings]
    if len(messages) > _MOST_FINDINGS:
        messages[_MOST_FINDINGS:] = [f"There are {len(messages) - _MOST_FINDINGS} more such findings."]
    return "".join(f"{message}\n" for message in messages)


def summary(calibration: Calibration) -> str:
    """A row for each projector, and then what to do next."""
    width = max(len("projector"), *map(len, calibration.verdicts))
    titles = "".join(f"{title:>9}" for title in ("fx", "fy", "cx", "cy", "rms px", "± px", "< 1 px"))
    lines = [f"{'projector':<{width}}  verdict{titles}"]
    for name, verdict in calibration.verdicts.items():
        figures = ""
        if projector := calibration.projectors.get(name):
            figures = "".join(f"{value:9.1f}" for value in projector.lens.K[[0, 1, 0, 1], [0, 1, 2, 2]])
            figures += f"{projector.rms_px:9.3f}"
            if known := projector.uncertainty:
                figures += f"{known.volume_px:9.2f}{known.share_within_a_pixel:9.0%}"
        if change := calibration.changes.get(name):
            figures += f"  {change.state}" + (f" by {change.px:.1f} px" if change.px else "")
        lines.append(f"{name:<{width}}  {verdict.grade:<7}{figures}".rstrip())
    if calibration.projectors:
        lines.append("'± px' is the error where the board was, and '< 1 px' the share of the image within a pixel.")
    return "\n".join([*lines, *_next_steps(calibration), *calibration.notes])


def _next_steps(calibration: Calibration) -> list[str]:
    """The advice for a few projectors of each cause, so that hundreds do not bury the rest. The report has all."""
    advised = {name: verdict for name, verdict in calibration.verdicts.items() if verdict.advice}
    faulty = {name: verdict for name, verdict in advised.items() if verdict.grade != "good"}
    by_cause: dict[tuple[str, str], dict[Verdict, list[str]]] = {}
    for name, verdict in (faulty or advised).items():
        by_cause.setdefault((verdict.grade, verdict.cause), {}).setdefault(verdict, []).append(name)
    lines = []
    for (grade, _), alike in by_cause.items():
        groups = list(alike.items())
        lines += [f"{name_some(names)} ({grade}): {v.reason} {v.advice}" for v, names in groups[:_MOST_OF_A_CAUSE]]
        if rest := [name for _, names in groups[_MOST_OF_A_CAUSE:] for name in names]:
            lines.append(f"Likewise {name_some(rest)}.")
    return lines
