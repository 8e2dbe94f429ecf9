"""The file that a pattern such as `out/*/force.dat` stands for."""

import re
from pathlib import Path

_NUMBER = re.compile(r"((?:(?<![\w.])-)?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)")


def matches(pattern: str, directory: Path) -> list[str]:
    """In numeric order, so that 1000 follows 900. A file of that very name is its only match."""
    if not set("*?[") & set(pattern) or (directory / pattern).exists():
        return [pattern]
    found = (str(path.relative_to(directory)) for path in directory.glob(pattern) if path.is_file())
    return sorted(found, key=_in_numeric_order)


def last_match(pattern: str, directory: Path) -> str:
    return (matches(pattern, directory) or [pattern])[-1]


def _in_numeric_order(name: str) -> list[tuple[bool, list[str | float]]]:
    """A folder without a number, such as OpenFOAM's `constant`, comes before those with one."""
    parts = map(_NUMBER.split, name.split("/"))
    return [
        (len(pieces) > 1, [float(p) if i % 2 else p for i, p in enumerate(pieces)])
        for pieces in parts
    ]
