"""The file that a pattern such as `out/*/force.dat` stands for."""

import re
from pathlib import Path

_NUMBER = re.compile(r"((?:(?<![\w.])-)?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)")


def matches(pattern: str, directory: Path) -> list[str]:
    """Return the files that match a pattern in numeric order, so that 1000 follows 900.

    A file whose name is the pattern itself is the only match.
    """
    if not set("*?[") & set(pattern) or (directory / pattern).exists():
        return [pattern]
    found = (str(path.relative_to(directory)) for path in directory.glob(pattern) if path.is_file())
    return sorted(found, key=_in_numeric_order)


def last_match(pattern: str, directory: Path) -> str:
    return (matches(pattern, directory) or [pattern])[-1]


def _in_numeric_order(name: str) -> list[tuple[bool, list[str | float]]]:
    """Return a sort key that puts unnumbered folders, such as OpenFOAM's `constant`, first."""
    parts = map(_NUMBER.split, name.split("/"))
    return [
        (len(pieces) > 1, [float(p) if i % 2 else p for i, p in enumerate(pieces)])
        for pieces in parts
    ]
