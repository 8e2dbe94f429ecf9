"""The files that one job passes on to others.

An artifact is a folder that holds them under `files`, and a list of them, which is written last.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from oracles.spec import PARAMETERS, STDERR, STDOUT

# Each name maps to the file's size, which is -1 for a folder, and its mode.
Contents = dict[str, tuple[int, int]]
LIST, FILES = "contents.json", "files"
PIECE_BYTES = 4 << 20


def pack(directory: Path, patterns: Iterable[str], artifact: Path, but: str = "") -> None:
    """Pack the files that match the patterns into an artifact, except for the folder `but`.

    Raise ValueError if a pattern matches nothing, or leads out of the directory.
    """
    found: dict[str, Path] = {}
    for pattern in patterns:
        matches = {
            name: path
            for match in sorted(directory.glob(pattern))
            if match.relative_to(directory).parts[:1] != (but,)
            for path in _within(match, directory, [])
            if (name := str(path.relative_to(directory))) not in (".", PARAMETERS, STDOUT, STDERR)
        }
        if not matches:
            raise ValueError(f"the run did not write {pattern}, which it is to pass on")
        found |= matches
    shutil.rmtree(artifact, ignore_errors=True)
    contents: Contents = {}
    for name, path in found.items():
        place, status = artifact / FILES / name, path.stat()
        contents[name] = -1 if path.is_dir() else status.st_size, status.st_mode & 0o777
        (place if path.is_dir() else place.parent).mkdir(parents=True, exist_ok=True)
        if not path.is_dir():
            try:
                os.link(path.resolve(), place)
            except OSError:
                shutil.copy2(path, place)
    (artifact / LIST).write_text(json.dumps(contents))


def contents_of(artifact: Path) -> Contents:
    return json.loads((artifact / LIST).read_text())


def damage(artifact: Path) -> str:
    """Return what is wrong with an artifact, or "" if it is whole."""
    try:
        contents = contents_of(artifact)
    except (OSError, ValueError):
        return "the files are gone"
    for name, (size, _) in contents.items():
        path = artifact / FILES / name
        if size >= 0 and not path.exists():
            return f"{name} is gone"
        if size >= 0 and size != path.stat().st_size:
            return f"{name} has changed its size"
    return ""


def unpack(artifacts: Iterable[Path], directory: Path) -> None:
    """Copy the artifacts' files into a directory, so that no job can change what another gets."""
    placed: set[str] = set()
    for artifact in artifacts:
        for name, (size, mode) in contents_of(artifact).items():
            place = directory / name
            (place if size < 0 else place.parent).mkdir(parents=True, exist_ok=True)
            if size < 0:
                continue
            if name in placed:
                raise ValueError(f"two of the oracles that it needs pass {name}")
            placed.add(name)
            shutil.copyfile(artifact / FILES / name, place)
            place.chmod(mode | 0o600)


def read_piece(artifact: Path, name: str, offset: int) -> bytes:
    with (artifact / name).open("rb") as file:
        file.seek(offset)
        return file.read(PIECE_BYTES)


def write_piece(artifact: Path, name: str, offset: int, piece: bytes) -> None:
    (artifact / name).parent.mkdir(parents=True, exist_ok=True)
    if not offset:
        (artifact / name).unlink(missing_ok=True)
    with (artifact / name).open("ab") as file:
        file.write(piece)


def _within(path: Path, directory: Path, parents: list[Path]) -> Iterator[Path]:
    real, name = path.resolve(), path.relative_to(directory)
    if not real.is_relative_to(directory.resolve()):
        raise ValueError(f"{name} leads out of the job's directory, and so is not passed on")
    if real in parents or not (real.is_file() or real.is_dir()):
        raise ValueError(f"{name} is no ordinary file or folder, and so is not passed on")
    yield path
    for inner in sorted(path.iterdir()) if real.is_dir() else ():
        yield from _within(inner, directory, [*parents, real])
