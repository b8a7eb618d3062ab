"""YAML files, read so that every error can name its line."""

from __future__ import annotations

import itertools
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from embcal_core.errors import EmbcalError, suggest
from embcal_core.files.text import parse_number, plain_key, read_text
from embcal_core.files.writing import write_file
from embcal_core.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH

YES, NO = ("true", "yes", "on"), ("false", "no", "off")
_TITLE = re.compile(r"\A\w[^:\n]*(?=\n\s*[\w#])")  # a first line of plain words, which YAML would refuse
_KINDS = (  # each by keys that only it has at the top
    ("a rig", {"board", "projectors"}),
    ("a rig", {"camera", "projectors"}),
    ("a calibration, from 'embcal solve' or 'embcal run'", {"method", "verdicts"}),
    ("an alignment, from 'embcal align'", {"pose", "verdicts"}),
    ("a sequence of patterns", {"scheme", "steps"}),
    ("a show, from 'embcal screen'", {"screen"}),
    ("a board file", {"version", "cameras"}),
)
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


@dataclass(frozen=True)
class Entry:
    """One place in a document. Values stay text until asked for, so a projector may be called `no`."""

    source: str
    label: str
    node: yaml.Node

    def error(self, cause_and_remedy: str) -> EmbcalError:
        label = f", {self.label}" if self.label else ""
        return EmbcalError(f"{self.source}, line {self.node.start_mark.line + 1}{label}: {cause_and_remedy}")

    def named(self) -> dict[str, Entry]:
        """A mapping whose keys are the user's own words."""
        return {key.text(): value for key, value in self._pairs()}

    def fields(
        self,
        required: Collection[str],
        optional: Collection[str] | None = (),
        below: Mapping[str, Collection[str]] | None = None,
    ) -> dict[str, Entry]:
        """A mapping with fixed keys in any letter case. With `optional=None`, unknown keys pass.

        `below` has the keys that belong under some of those, to say where a misplaced one goes.
        """
        known = {plain_key(key): key for key in (*required, *(optional or ()))}
        found = {}
        for key, value in self._pairs():
            name = known.get(plain_key(key.text()), key.text())
            if optional is not None and name not in known.values():
                stray = name.isdigit() and "Write numbers inside braces with a decimal point."
                homes = [f"'{home}'" for home, keys in (below or {}).items() if plain_key(name) in map(plain_key, keys)]
                misplaced = homes and f"It belongs under {' or '.join(homes)}. Move it there."
                raise self._other_kind(known) or key.error(
                    f"unknown key '{name}'. {stray or misplaced or suggest(name, known.values())}"
                )
            if value.node.tag != "tag:yaml.org,2002:null":
                found[name] = value
        for name in required:
            if name not in found:
                raise self.error(f"'{name}' is missing. Add it.")
        return found

    def items(self) -> list[Entry]:
        if not isinstance(self.node, yaml.SequenceNode):
            raise self.error("expected a list. Put it in [brackets], or start each item with '- '.")
        return [Entry(self.source, f"{self.label}[{n}]", node) for n, node in enumerate(self.node.value)]

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error("expected a single value. Remove the list or the keys under it.")
        return self.node.value.strip()

    def choice(self, choices: Collection[str]) -> str:
        if (word := self.text().lower()) not in choices:
            raise self.error(f"'{self.text()}' is unknown. {suggest(word, choices)}")
        return word

    def is_on(self) -> bool:
        return self.choice((*YES, *NO)) in YES

    def number(self, low: float = -np.inf, high: float = np.inf) -> float:
        return self._number(self.text(), low, high)

    def integer(self, low: float = -np.inf, high: float = np.inf) -> int:
        if not (value := self.number(low, high)).is_integer():
            raise self.error(f"{value:g} has a fraction. Write a whole number.")
        return int(value)

    def numbers(self, *counts: int, low: float = -np.inf, high: float = np.inf) -> list[float]:
        """A list of one of the given lengths (any, if none is given). `1280x800` is a list too."""
        words = re.split(r"\s*[xX×;]\s*|,\s+", self.text()) if isinstance(self.node, yaml.ScalarNode) else self._words()
        if counts and len(words) not in counts:
            wanted = " or ".join(map(str, counts))
            raise self.error(f"found {len(words)} numbers. Write {wanted}, with commas between and decimal points.")
        return [self._number(word, low, high) for word in words]

    def _other_kind(self, known: Collection[str]) -> EmbcalError | None:
        given, wanted = _kind([plain_key(key) for key in self.named()]), _kind(known)
        if self.label or not (given and wanted) or given == wanted:
            return None
        return EmbcalError(f"{self.source}: this is {given}. Give {wanted} in its place.")

    def _words(self) -> list[str]:
        items = self.items()
        words = [item.text() for item in items]
        if any(";" in word for word in words):  # [-100,5; 60]: YAML has split at the decimal commas
            return ",".join(words).split(";")
        tight = [a.node.end_mark.index + 1 == b.node.start_mark.index for a, b in itertools.pairwise(items)]
        if any(tight) and not all(tight) and not any("." in word for word in words):
            raise self.error("a comma here may be a decimal comma. Write decimal points, and ', ' between numbers.")
        return words

    def _number(self, word: str, low: float, high: float) -> float:
        value = parse_number(word)
        if value is None:
            raise self.error(f"'{word}' is not a finite number. Write one, with no unit.")
        if not low <= value <= high:
            raise self.error(f"{word} is outside the limits. Write a value from {low:g} to {high:g}.")
        return value

    def _pairs(self, depth: int = 0) -> list[tuple[Entry, Entry]]:
        if not isinstance(self.node, yaml.MappingNode) or depth > 3:
            raise self.error("expected 'key: value' entries. Check the indentation, and the space after each colon.")
        own: dict[str, tuple[Entry, Entry]] = {}
        merged: dict[str, tuple[Entry, Entry]] = {}
        for key_node, value_node in self.node.value:
            key = Entry(self.source, self.label, key_node)
            value = Entry(self.source, f"{self.label}.{key.text()}".lstrip("."), value_node)
            if key.text() == "<<":
                merged |= {plain_key(pair[0].text()): pair for pair in value._pairs(depth + 1)}
            elif plain_key(key.text()) in own:
                raise key.error(f"'{key.text()}' appears twice. Remove one.")
            else:
                own[plain_key(key.text())] = key, value
        return list((merged | own).values())


def _kind(keys: Collection[str]) -> str:
    return next((kind for kind, marks in _KINDS if marks <= set(keys)), "")


def expect_kind(path: Path, wanted: str) -> None:
    """Raises unless the file is a document of that kind, such as "a rig". Its entries may still be wrong."""
    root = read_document(path, wanted, sys.maxsize)
    if not _kind([plain_key(key) for key in root.named()]).startswith(wanted):
        raise root.error(f"this is not {wanted}. Check that it is the right file.")


def read_document(path: Path, wanted: str, newest_version: int) -> Entry:
    return parse_document(read_text(path, MAX_YAML_BYTES), str(path), wanted, newest_version)


def parse_document(text: str, source: str, wanted: str, newest_version: int) -> Entry:
    """Refuses one of the `wanted` kind, such as "a rig", whose `version` is from a later release."""
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(4), text)
    text = _TITLE.sub(r"# \g<0>", text)
    try:
        _check_depth(text, source)
        nodes = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        remedy = "Check indentation and brackets, and that it is the right file and whole."
        raise EmbcalError(f"{source}{place}: not valid YAML ({cause}). {remedy}") from error
    if len(nodes) != 1:
        cause = f"holds {len(nodes)} YAML documents" if nodes else "is empty"
        raise EmbcalError(f"{source}: {cause}. Give a file with exactly one document.")
    if isinstance(nodes[0], yaml.ScalarNode):  # as a CSV is, to YAML
        raise EmbcalError(f"{source}: holds no 'key: value' entries. Check that it is the right file.")
    root = Entry(source, "", nodes[0])
    version = next((value for key, value in root.named().items() if key.lower() == "version"), None)
    given = _kind([plain_key(key) for key in root.named()]) or wanted  # each kind counts its own versions
    if version and version.integer(1) > newest_version and given.startswith(wanted):
        raise version.error(f"this release reads versions up to {newest_version}. Upgrade embcal.")
    return root


def _check_depth(text: str, source: str) -> None:
    depth = 0
    for event in yaml.parse(text, _Loader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_YAML_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise EmbcalError(
                f"{source}, line {line}: nested deeper than the limit of {MAX_YAML_DEPTH}. "
                "Check that it is the right file."
            )


def dump_document(content: dict[str, Any], version: int) -> str:
    """NumPy arrays become flat lists, by rows."""
    document = _plain({"version": version, **content})
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=120, allow_unicode=True)


def write_document(path: Path, content: dict[str, Any], version: int) -> None:
    write_file(path, dump_document(content, version))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return value.item() if isinstance(value, np.generic) else value
