"""Identifies private files: files that other users may not read, and files with secrets."""

import json
import os
import re
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

LIST = ".private"  # In an attempt's directory, this file lists what must not be passed on.
_OTHERS, _GROUP = 0o007, 0o070
_KEY_FILE = re.compile(r"(?i)\.env(\..*)?|\.netrc|id_(rsa|[a-z]*dsa|ed25519)|.*\.(lic|pem|p12|pfx)")


def mark(directory: Path, names: Iterable[str]) -> None:
    if listed := sorted(names):
        (directory / LIST).write_text(json.dumps(listed))
    else:
        (directory / LIST).unlink(missing_ok=True)


def private_files(directory: Path, names: Iterable[str]) -> set[str]:
    """Return the attempt's files that are marked private, are keys, or were closed to others."""
    marked, found = set[str](), set()
    with suppress(OSError, ValueError):
        marked = set(json.loads((directory / LIST).read_text()))
    usual = directory.stat().st_mode & 0o044
    for name in names:
        path = Path(name)
        is_listed = any(str(own) in marked for own in (path, *path.parents))
        is_closed = usual & ~permitted(directory / name, beside=directory / LIST)
        if is_listed or is_closed or _KEY_FILE.fullmatch(path.name):
            found.add(name)
    return found


def permitted(original: Path, beside: Path) -> int:
    """Return the permission bits that a file at `beside` may have, if it reveals the original.

    The folders that lead to both protect both, and so do not count.
    """
    original, bits = original.resolve(), 0o777
    gates = set(original.parents) - set(beside.resolve().parents)
    for path, needed in [(original, stat.S_IROTH), *((gate, stat.S_IXOTH) for gate in gates)]:
        with suppress(OSError):
            mode = os.stat(path).st_mode
            bits &= ~(_OTHERS * (not mode & needed) | _GROUP * (not mode & needed << 3))
    return bits


def restrict(path: Path, bits: int) -> None:
    if (mode := stat.S_IMODE(path.stat().st_mode)) & 0o077 & ~bits:
        path.chmod(mode & (bits | ~0o077))
