"""Atomic writes, so that a crash or a full disk never leaves half a result, and no file of the user's is lost."""

import errno
import glob
import itertools
import logging
import os
import re
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from embcal_core.errors import EmbcalError, name_some
from embcal_core.files.manifest import MANIFEST_FILE, Manifest, Owner, file_hash, read_manifest

# Readers know a folder by these. They go first and come last, so that half a result is never taken for a whole one.
_LAST = ("sequence.yaml", "calibration.yaml", "alignment.yaml")
_LOCK_FILE = ".embcal-lock"


def refuse_to_overwrite(paths: Iterable[Path]) -> None:
    """Commands call this before they start work, unless the user passed --overwrite."""
    if taken := [str(path) for path in paths if path.exists() and (not path.is_dir() or any(path.glob("[!.]*")))]:
        raise EmbcalError(f"{name_some(taken)}: already there. Choose another --out, or pass --overwrite.")


def refuse_to_replace_users_files(folder: Path, paths: Iterable[Path]) -> None:
    """Not even --overwrite replaces these. A folder among `paths` stands for the files that embcal wrote in it."""
    manifest, files = read_manifest(folder), []
    for path in paths:
        files += (
            [file for file in path.rglob("*") if manifest.name(file) in manifest.hashes] if path.is_dir() else [path]
        )
    if users := [file for file in files if manifest.owner(file) is Owner.USER]:
        raise not_ours(users)


def not_ours(paths: Iterable[Path]) -> EmbcalError:
    return EmbcalError(
        f"{name_some(map(str, sorted(paths)))}: embcal did not write this, or it was edited since. Even --overwrite "
        "does not replace such a file, so nothing was written. Rename it and try again, or choose another --out."
    )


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
    """Replaces whatever is there, and records nothing. A command's result goes through `writing_folder`."""
    with _draft_of(path, path.parent) as draft:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


@contextmanager
def writing_folder(folder: Path, members: Collection[str] = (), strict: bool = False) -> Iterator[Path]:
    """Yields an empty draft. Once the block ends well, its files move into `folder` and enter the manifest.

    An earlier result's leftovers go: those in the subfolders that the draft has, and those that match a glob in
    `members`. A file in the way that is not exactly as embcal wrote it is set aside, so that finished work is not
    lost. With `strict`, one that is known to be the user's stops the write instead.
    """
    # The parent of a folder that is there may be read-only, or on another disk.
    with _draft_of(folder, folder if folder.is_dir() else folder.parent) as draft:
        draft.mkdir()
        try:
            yield draft
        except EmbcalError as error:
            raise EmbcalError(str(error).replace(str(draft), str(folder))) from error
        files = sorted(filter(Path.is_file, draft.rglob("*")), key=lambda file: (file.name in _LAST, file))
        hashes = {file.relative_to(draft).as_posix(): file_hash(file) for file in files}
        members = [*members, *(f"{glob.escape(path.name)}/**/*" for path in draft.iterdir() if path.is_dir())]
        folder.mkdir(exist_ok=True)
        with _locked(folder):
            manifest = read_manifest(folder)
            _make_room(manifest, hashes, members, strict)
            _move_in(manifest, draft, hashes)


@contextmanager
def writing_file(path: Path) -> Iterator[Path]:
    """Yields where to write a result of one file."""
    with writing_folder(path.parent) as draft:
        yield draft / path.name


def set_aside(paths: Collection[Path], folder: Path | None = None) -> Path | None:
    """Moves them into a new earlier_N in `folder`, which by default is the one that holds them, and returns that."""
    if not paths:
        return None
    folder = folder or next(iter(paths)).parent
    earlier = next(path for n in itertools.count(1) if not os.path.lexists(path := folder / f"earlier_{n}"))
    try:
        for path in sorted(paths, key=lambda path: path.name not in _LAST):
            _move(path, earlier / path.relative_to(folder))
    except OSError as error:
        raise EmbcalError(f"{earlier}: cannot be written ({error.strerror}). Choose another --out.") from error
    return earlier


def clear_away(paths: Iterable[Path]) -> None:
    """Removes the files of one folder that are exactly as embcal wrote them, and sets the other files aside."""
    if files := [path for path in paths if path.is_file()]:
        manifest = read_manifest(files[0].parent)
        kept = [file for file in files if manifest.owner(file) in (Owner.USER, Owner.UNKNOWN)]
        _keep(manifest, kept)
        for file in set(files) - set(kept):
            file.unlink()


def _make_room(manifest: Manifest, hashes: dict[str, str], members: list[str], strict: bool) -> None:
    """Refuses before it changes anything. Afterwards, every file that the new ones replace is safe to lose."""
    folder = manifest.folder
    places = {folder / name: digest for name, digest in hashes.items()}
    subfolders = {folder / parent for name in hashes for parent in Path(name).parents[:-1]}
    owners = {place: manifest.owner(place) for place in places}
    in_the_way = [place for place in places if owners[place] in (Owner.USER, Owner.UNKNOWN)]
    differing = [place for place in in_the_way if not place.is_file() or file_hash(place) != places[place]]
    refused = [path for path in subfolders if path.is_file()]
    if refused := refused + [place for place in differing if strict and owners[place] is Owner.USER]:
        raise not_ours(refused)

    others = {path: manifest.owner(path) for path in _matching(folder, members) - {*places}}
    leftovers = [path for path in others if others[path] is Owner.EMBCAL]
    # An earlier result may have no record, but its further poses, patterns and projectors must not join the new one.
    # Unlike a user's copy, each is named as a new file or a member is, apart from its numbers.
    series = {_unnumbered(name) for name in (*hashes, *members)} if Owner.UNKNOWN in owners.values() else set()
    stale = [path for path in others if others[path] is Owner.UNKNOWN and _unnumbered(manifest.name(path)) in series]
    if differing or stale:
        _keep(manifest, in_the_way + stale)  # with its unchanged files, so that the earlier result stays whole
    for path in (*(place for place in places if place.name in _LAST), *leftovers):
        path.unlink(missing_ok=True)
    for path in leftovers:
        del manifest.hashes[manifest.name(path)]
    for emptied in sorted({up for path in leftovers + stale for up in path.parents if folder in up.parents})[::-1]:
        with suppress(OSError):  # it still holds something
            emptied.rmdir()


def _move_in(manifest: Manifest, draft: Path, hashes: dict[str, str]) -> None:
    """The manifest first gets the new hashes beside the old, so that it is true wherever a crash may come."""
    manifest.hashes |= {name: [*manifest.hashes.get(name, ()), digest] for name, digest in hashes.items()}
    write_file(manifest.folder / MANIFEST_FILE, manifest.dump())
    for name in hashes:
        _move(draft / name, manifest.folder / name)
    manifest.hashes |= {name: [digest] for name, digest in hashes.items()}
    write_file(manifest.folder / MANIFEST_FILE, manifest.dump())


def _keep(manifest: Manifest, paths: list[Path]) -> None:
    if earlier := set_aside(paths, manifest.folder):
        names = name_some(sorted(map(manifest.name, paths)), 4)
        logging.warning(f"Moved {names} to {earlier}: embcal deletes only what it has recorded as its own, unchanged.")


def _matching(folder: Path, globs: list[str]) -> set[Path]:
    """Without what links lead to, which belongs to another folder whatever the manifest says."""
    files = {path for pattern in globs for path in folder.glob(pattern) if path.is_file()}
    return {file for file in files if file.resolve() == folder.resolve() / file.relative_to(folder)}


def _unnumbered(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _move(path: Path, place: Path) -> None:
    place.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(path, place)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Commands that share a folder take turns. The system frees the lock of one that crashes."""
    from filelock import FileLock  # slow to load, and most nodes write no result

    with FileLock(folder / _LOCK_FILE):
        try:
            yield
        finally:
            with suppress(OSError):  # on Windows it goes when it is released
                (folder / _LOCK_FILE).unlink()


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
