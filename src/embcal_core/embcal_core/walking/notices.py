"""Picks the lasting faults out of a walk's findings, and gives each once."""

import re
from collections import deque
from collections.abc import Collection

from embcal_core.decoding.results import DecodedPose, Finding
from embcal_core.walking.places import linked_projectors

UNREAD = frozenset({"unread", "untimed"})  # the findings of a spot that showed no whole loop
_OF_STRAY_LIGHT = ("dim", "blurred")  # if they name no projector, and none is missing
_REMEMBERED = 3  # decodings; a notice goes when it was in none of them
Subject = tuple[str, str]  # the kind of a finding, and the projector that it names, if any


def without_pose(finding: Finding) -> str:
    """Its message, for a try that has no name yet."""
    text = re.sub(r"^Pose [^\s,:]+[,:] ", "", finding.message)
    return text if text == finding.message or not re.match("camera |the ", text) else text[0].upper() + text[1:]


class Notices:
    """A finding lasts if the same camera has it twice running. A passing shadow is not worth a word."""

    def __init__(self, projectors: Collection[str]) -> None:
        self._projectors = set(projectors)
        self._found: deque[set[tuple[str, Subject]]] = deque([set()], maxlen=_REMEMBERED)  # each with its camera
        self._texts: dict[Subject, str] = {}  # as first given

    @property
    def kinds(self) -> set[str]:
        return {kind for kind, _ in self._current()}

    @property
    def texts(self) -> list[str]:
        return list(dict.fromkeys(self._texts[subject] for subject in self._current()))

    def add(self, pose: DecodedPose) -> None:
        if pose.needs_retake:  # nothing else was looked at
            return
        found, all_read = set(), linked_projectors(pose) == self._projectors
        for finding in pose.findings:
            text = without_pose(finding)
            for name in self._projectors.intersection(re.findall(r"\w+", _first_sentence(text))) or [""]:
                if all_read and not name and finding.kind in _OF_STRAY_LIGHT:
                    continue
                found.add(entry := (finding.camera, (finding.kind, name)))
                if entry in self._found[-1]:
                    self._texts.setdefault(entry[1], text)
        self._found.append(found)

    def _current(self) -> list[Subject]:
        lately = {subject for found in self._found for _, subject in found}
        return [subject for subject in self._texts if subject in lately]


def _first_sentence(text: str) -> str:
    """The remedy may use a projector's name, such as "left", as a plain word."""
    return text.partition(". ")[0]
