"""What a solve says on the terminal."""

import re
from collections.abc import Container, Mapping
from dataclasses import replace

from embcal_core.calibration import Calibration, Verdict
from embcal_core.decoding.results import DecodedPose
from embcal_core.errors import name_some
from embcal_core.solving.model.connectivity import MIN_POSES

_MOST_FINDINGS = 12
_MOST_OF_A_CAUSE = 3
_LEGEND = "'± px' is the error where the board was, and '< 1 px' the share of the image within a pixel."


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
        lines.append(_LEGEND)
    return "\n".join([*lines, *_advice(_worth_advising(calibration.verdicts)), *calibration.notes])


class Commentary:
    """The summaries of a run in progress, each without what the one before it said."""

    def __init__(self) -> None:
        self._verdicts: Mapping[str, Verdict] = {}
        self._remarks: list[str] = []

    def after(self, poses: int, text: str, verdicts: Mapping[str, Verdict], notes: list[str]) -> str:
        """`text` is the `summary` of those verdicts and notes."""
        head, *rows = text.splitlines()[: 1 + len(verdicts)]
        collecting = {name for name, verdict in verdicts.items() if is_collecting(verdict, poses)}
        for n, name in enumerate(verdicts):
            if name in collecting:
                rows[n] = re.sub(r"(?<=\s)failed", "collecting", rows[n], count=1)
        verdicts = _worth_advising(verdicts)
        news = {name: _news(verdict, self._verdicts.get(name)) for name, verdict in verdicts.items()}
        steps = _advice({name: new for name, new in news.items() if new.reason or new.advice}, collecting)
        legend = [_LEGEND] if _LEGEND in text else []
        lines = [line for line in (head, *rows, *legend, *steps, *notes) if line not in self._remarks]
        self._verdicts, self._remarks = verdicts, [*legend, *notes]
        return "\n".join(lines)


def is_collecting(verdict: Verdict, poses: int) -> bool:
    """Whether it has failed only in that the board has not been held in its light often enough yet."""
    wants_poses = verdict.cause == "too_few_poses" or (poses < MIN_POSES and verdict.cause in ("not_seen", "unlinked"))
    return verdict.grade == "failed" and wants_poses


def _news(verdict: Verdict, before: Verdict | None) -> Verdict:
    """Only the sentences that differ from those before in more than their figures."""
    if not before or before.grade != verdict.grade:
        return verdict
    said = _without_figures(f"{before.reason} {before.advice}")

    def is_new(sentence: str) -> bool:
        # A good projector's tip is worth reading again only for another part of its image, which comes first.
        return _without_figures(sentence.split(" (")[0] if verdict.grade == "good" else sentence) not in said

    def unsaid(text: str) -> str:
        return " ".join(filter(is_new, re.split(r"(?<=\.) ", text)))

    return replace(verdict, reason=unsaid(verdict.reason), advice=unsaid(verdict.advice))


def _without_figures(text: str) -> str:
    return re.sub(r"(?<!\w)\d+(\.\d+)?", "", text)


def _worth_advising(verdicts: Mapping[str, Verdict]) -> dict[str, Verdict]:
    advised = {name: verdict for name, verdict in verdicts.items() if verdict.advice}
    return {name: verdict for name, verdict in advised.items() if verdict.grade != "good"} or advised


def _advice(verdicts: Mapping[str, Verdict], collecting: Container[str] = ()) -> list[str]:
    """For a few projectors of each cause, so that hundreds do not bury the rest. The report has all."""
    by_cause: dict[tuple[str, str], dict[str, list[str]]] = {}
    for name, verdict in verdicts.items():
        cause = "collecting" if name in collecting else verdict.grade, verdict.cause
        by_cause.setdefault(cause, {}).setdefault(f"{verdict.reason} {verdict.advice}".strip(), []).append(name)
    lines = []
    for (state, _), alike in by_cause.items():
        groups = list(alike.items())
        lines += [f"{name_some(names)} ({state}): {words}" for words, names in groups[:_MOST_OF_A_CAUSE]]
        if rest := [name for _, names in groups[_MOST_OF_A_CAUSE:] for name in names]:
            lines.append(f"Likewise {name_some(rest)}.")
    return lines
