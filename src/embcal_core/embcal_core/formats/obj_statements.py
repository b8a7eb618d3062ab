"""The lines of OBJ and MTL files."""

from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from embcal_core.errors import EmbcalError
from embcal_core.files.text import parse_number, read_text
from embcal_core.limits import MAX_COORDINATE, MAX_MESH_BYTES


class Statement(NamedTuple):
    path: Path
    line: int
    keyword: str  # in lower case
    rest: str

    def error(self, cause_and_remedy: str) -> EmbcalError:
        return EmbcalError(f"{self.path}, line {self.line}: {cause_and_remedy}")

    def words(self) -> list[str]:
        return self.rest.partition("#")[0].split()

    def numbers(self, least: int) -> list[float]:
        words = self.words()
        numbers = [number for word in words if (number := parse_number(word)) is not None]
        if len(numbers) < max(len(words), least):
            raise self.error(
                f"expected at least {least} finite numbers, not '{self.rest[:60]}'. Export the mesh again."
            )
        if max(map(abs, numbers)) > MAX_COORDINATE:
            raise self.error(f"'{self.rest[:60]}' is beyond the limit of {MAX_COORDINATE:g}. Remove that stray point.")
        return numbers

    def find_file(self, name: str) -> Path | None:
        """A file named here, perhaps by a path on another machine or in another letter case."""
        written, folder = PureWindowsPath(name.strip('"')), self.path.parent
        try:
            if (exact := folder / written.as_posix()).is_file():
                return exact
            nearby = (path for pattern in ("*", "*/*") for path in sorted(folder.glob(pattern)))
            alike = [path for path in nearby if path.name.lower() == written.name.lower() and path.is_file()]
        except OSError:
            return None
        return next((path for path in alike if path.parent.name.lower() == written.parent.name.lower()), None) or (
            alike[0] if alike and (len(alike) == 1 or alike[0].parent == folder) else None
        )


def read_statements(path: Path) -> Iterator[Statement]:
    carried = ""
    for number, line in enumerate([*read_text(path, MAX_MESH_BYTES).split("\n"), ""], 1):
        line = carried + line.strip()
        carried = line[:-1] + " " if line.endswith("\\") and not line.startswith("#") else ""
        if line and not carried:
            keyword, *rest = line.split(maxsplit=1) or [""]
            yield Statement(path, number, keyword.lower(), "".join(rest))
