"""What all causes share."""

from dataclasses import dataclass
from typing import ClassVar

from embcal_core.errors import name_some

Names = tuple[str, ...]


@dataclass(frozen=True)
class Cause:
    """A subclass gives its fields, and its sentences as templates of them. It overrides a method if the words vary."""

    word: ClassVar[str] = ""  # for programs: a verdict's `cause` or a finding's `kind`. A mere remark has none.
    says: ClassVar[str] = ""
    advises: ClassVar[str] = ""

    def reason(self) -> str:
        return self._fill(self.says)

    def advice(self) -> str:
        return self._fill(self.advises)

    def _fill(self, template: str) -> str:
        return template.format_map({key: _as_text(value) for key, value in vars(self).items()})


def _as_text(value: object) -> object:
    return name_some(value) if isinstance(value, tuple) and all(isinstance(each, str) for each in value) else value
