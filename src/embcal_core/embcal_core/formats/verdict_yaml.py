"""A verdict, as calibration.yaml and alignment.yaml hold it: its words for people, and its typed causes."""

import importlib
import math
import pkgutil
from dataclasses import MISSING, asdict, fields
from typing import Any, cast, get_args

from embcal_core import causes
from embcal_core.causes.verdict import Detail, Grade, Verdict
from embcal_core.errors import suggest
from embcal_core.files.documents import Entry

_WORDS = ("cause", "reason", "advice")
_NOT_FINITE = {".nan": math.nan, ".inf": math.inf}  # as the figures of a fit that failed may be
_MODULES = [importlib.import_module(f"{causes.__name__}.{each.name}") for each in pkgutil.iter_modules(causes.__path__)]
DETAILS: dict[str, type[Detail]] = {
    name: kind
    for module in _MODULES
    for name, kind in vars(module).items()
    if isinstance(kind, type) and issubclass(kind, Detail) and kind.__module__ == module.__name__ != Detail.__module__
}


def verdict_keys(verdict: Verdict) -> dict[str, Any]:
    details = [detail_keys(detail) for detail in verdict.details]
    return {key: value for key, value in (asdict(verdict) | {"details": details}).items() if value}


def read_verdict(entry: Entry) -> Verdict:
    found = entry.fields(("grade",), (*_WORDS, "details"))
    grade = cast(Grade, found["grade"].choice(get_args(Grade)))
    verdict = Verdict(grade, *(found[key].text() if key in found else "" for key in _WORDS))
    typed = Verdict.of(*map(read_detail, found["details"].items() if "details" in found else ()))
    # They differ if the file has no details, or if its grade was edited.
    return verdict.explained_by(typed.details) if (typed.grade, typed.cause) == (grade, verdict.cause) else verdict


def detail_keys(detail: Detail) -> dict[str, Any]:
    return {"type": type(detail).__name__, **asdict(detail)}


def read_detail(entry: Entry) -> Detail:
    name = entry.fields(("type",), None)["type"].text()
    if name not in DETAILS:
        raise entry.error(f"'{name}' is no cause that this release knows. {suggest(name, DETAILS)}")
    types = {field.name: field.type for field in fields(DETAILS[name])}
    needed = [field.name for field in fields(DETAILS[name]) if field.default is MISSING]
    found = entry.fields(("type", *needed), tuple(key for key in types if key not in needed))
    return DETAILS[name](**{key: _value(found[key], kind) for key, kind in types.items() if key in found})


def _value(entry: Entry, kind: object) -> object:
    if kind is bool:
        return entry.is_on()
    if kind is str:
        return entry.text()
    if kind is int:
        return entry.integer()
    if kind is float:
        return _NOT_FINITE.get(entry.text()) or entry.number()
    return tuple(item.text() for item in entry.items())
