"""Atomic writes, so that a crash or a full disk never leaves half a file."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from embcal_core.errors import EmbcalError, name_some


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


@contextmanager
def writing_folder(path: Path) -> Iterator[Path]:
    """Yields an empty folder. Once the block ends well, its entries replace those of the same name in `path`."""
    # The parent of a folder that is there may be read-only, or on another disk.
    with _draft_of(path, path if path.is_dir() else path.parent) as draft:
        draft.mkdir()
        yield draft
        path.mkdir(exist_ok=True)
        for entry in sorted(draft.iterdir(), key=Path.is_file):  # files such as sequence.yaml complete a folder
            if (path / entry.name).is_dir():
                shutil.rmtree(path / entry.name)
            shutil.move(entry, path / entry.name)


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
