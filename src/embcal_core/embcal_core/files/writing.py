"""Atomic writes, so that a crash or a full disk never leaves half a result, and no file of the user's is lost."""

import errno
import glob
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from embcal_core.errors import EmbcalError, name_some
from embcal_core.files.ownership import is_of_a_series, own_kind

_LAST = ("sequence.yaml", "calibration.yaml", "alignment.yaml")


def refuse_to_overwrite(paths: Iterable[Path]) -> None:
    """Commands call this before they start work, unless the user passed --overwrite."""
    taken = [str(path) for path in paths if path.exists() and not (path.is_dir() and not any(path.iterdir()))]
    if taken:
        raise EmbcalError(f"{name_some(taken)}: already there. Choose another --out, or pass --overwrite.")


def check_writable(path: Path) -> None:
    """Refuses a place that cannot be written, before the work rather than after it."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise EmbcalError(f"{path}: a device or a pipe, which a result must not replace. Name a file.")
    folder = next(parent for parent in (*path.parents, path) if parent.exists())
    if not folder.is_dir():
        raise EmbcalError(f"{folder}: a file, where a folder is needed. Choose another --out.")
    if not os.access(path if path.is_dir() else folder, os.W_OK):
        raise EmbcalError(f"{path}: cannot be written (its folder is read-only). Choose another --out.")


def write_file(path: Path, content: str | bytes) -> None:
    with _draft_of(path, path.parent) as draft:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def refuse_to_replace_users_files(paths: Iterable[Path]) -> None:
    """Not even --overwrite replaces a file that embcal did not write. An empty one holds nothing to lose."""
    if foreign := [path for path in paths if path.is_file() and path.stat().st_size and not own_kind(path)]:
        raise _not_ours(foreign)


@contextmanager
def writing_folder(path: Path, superseded: Callable[[], object] = lambda: None) -> Iterator[Path]:
    """Yields an empty draft. Once the block ends well, the draft's files take their places under `path`.

    Each replaces only a file of its own kind, and the user's files stay. `superseded` is called just before.
    """
    # The parent of a folder that is there may be read-only, or on another disk.
    with _draft_of(path, path if path.is_dir() else path.parent) as draft:
        draft.mkdir()
        try:
            yield draft
        except EmbcalError as error:
            raise EmbcalError(str(error).replace(str(draft), str(path))) from error
        # Last comes the file by which readers know the folder, such as sequence.yaml or calibration.yaml.
        files = sorted(filter(Path.is_file, draft.rglob("*")), key=lambda file: (file.name in _LAST, file))
        places = {file: path / file.relative_to(draft) for file in files}
        if taken := [place for file, place in places.items() if not _may_replace(file, place, path)]:
            raise _not_ours(taken)
        leftovers = _leftovers(draft, path, places)
        superseded()
        for old in (*leftovers, *(place for place in places.values() if place.name in _LAST)):
            old.unlink(missing_ok=True)
        for file, place in places.items():
            place.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(file, place)
        for folder in sorted({up for old in leftovers for up in old.parents if path in up.parents}, reverse=True):
            with suppress(OSError):  # it still holds something
                folder.rmdir()


@contextmanager
def writing_file(path: Path) -> Iterator[Path]:
    """Yields where to write a result of one file, which then replaces only a file of its own kind."""
    with writing_folder(path.parent) as draft:
        yield draft / path.name


def _may_replace(file: Path, place: Path, root: Path) -> bool:
    if any(folder.is_file() for folder in place.parents if root in folder.parents) or place.is_dir():
        return False
    return not place.exists() or not place.stat().st_size or own_kind(place) == (own_kind(file) or "unknown")


def _leftovers(draft: Path, path: Path, places: dict[Path, Path]) -> list[Path]:
    """An earlier result's further patterns, poses or projectors, which would pass for part of this one."""
    series = {}  # a file of each, by the pattern that its members match
    for file in places:
        *folders, _ = file.relative_to(draft).parts
        series["/".join([*map(glob.escape, folders[:1]), *["*"] * len(folders[1:]), f"*{file.suffix}"])] = file
    found, replaced = [], set(places.values())
    for pattern, file in series.items():
        others = [old for old in path.glob(pattern) if old not in replaced and old.is_file() and is_of_a_series(old)]
        if others and is_of_a_series(file) and (kind := own_kind(file)):
            found += [old for old in others if own_kind(old) == kind]
    return found


def _not_ours(paths: list[Path]) -> EmbcalError:
    return EmbcalError(
        f"{name_some(map(str, paths))}: embcal did not write this as such a result, so even --overwrite leaves it. "
        "Move it away, or choose another --out."
    )


@contextmanager
def _draft_of(path: Path, folder: Path) -> Iterator[Path]:
    draft = folder / f".{path.name[:50]}.{uuid.uuid4().hex[:8]}.draft"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield draft
    except OSError as error:
        remedy = "Free some space, or choose" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "Choose"
        raise EmbcalError(f"{path}: cannot be written ({error.strerror or error}). {remedy} another place.") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            draft.unlink()
