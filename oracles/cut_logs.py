"""Tells whether a worker sent back a whole log or only the log's end."""

from contextlib import suppress
from pathlib import Path

from oracles.spec import PARAMETERS, STDERR, STDOUT

MAX_LOG_BYTES = 1 << 20


def is_cut(path: Path) -> bool:
    """Return whether only the end of a log came back from its worker.

    Format 1 left no note of a cut. In that format, a cut shows in the log's size, and in a
    parameters file that is newer than the log.
    """
    if path.with_name(f"{path.name}.omitted").exists():
        return True
    with suppress(OSError):
        came_back = path.stat().st_mtime <= path.with_name(PARAMETERS).stat().st_mtime
        is_noted = path.with_name(f"{path.name}.whole").exists()
        is_suspect = path.name in (STDOUT, STDERR) and has_size_of_a_cut(path)
        return is_suspect and came_back and not is_noted
    return False


def has_size_of_a_cut(path: Path) -> bool:
    return abs(path.stat().st_size / MAX_LOG_BYTES - 1) < 0.01
