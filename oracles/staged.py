"""Tells what an attempt wrote from what was put into its directory before it ran."""

import os
import zlib
from collections.abc import Iterable
from pathlib import Path

# Each file's name maps to its time of change, its size, and a checksum of its two ends.
Staged = dict[str, list[int]]
_END_BYTES = 4096


def version(path: Path) -> list[int] | None:
    return [path.stat().st_mtime_ns, path.stat().st_size] if path.is_file() else None


def survey(directory: Path, names: Iterable[str]) -> Staged:
    found = ((name, version(directory / name)) for name in names)
    return {name: [*own, _checksum(directory / name, own[1])] for name, own in found if own}


def all_files(directory: Path) -> list[str]:
    return [
        os.path.relpath(os.path.join(parent, name), directory)
        for parent, _, names in os.walk(directory)
        for name in names
    ]


def is_written(directory: Path, name: str, staged: Staged) -> bool:
    return version(directory / name) not in (None, staged.get(name, [])[:2])


def old_bytes(directory: Path, name: str, staged: Staged) -> int:
    """Return how much of a file was there before the run, if the run only appended to it."""
    if name not in staged or not (now := version(directory / name)):
        return 0
    _, size, checksum = staged[name]
    return size if now[1] > size and _checksum(directory / name, size) == checksum else 0


def _checksum(path: Path, size: int) -> int:
    with path.open("rb") as file:
        head = file.read(length := min(size, _END_BYTES))
        file.seek(size - length)
        return zlib.crc32(head + file.read(length))
