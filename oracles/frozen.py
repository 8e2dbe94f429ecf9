"""The copies of an oracle's files that a driver made when it started."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Frozen:
    """The frozen copies of an oracle's files, each known by a label.

    A label is the file's path from the campaign's folder, or an absolute path.
    """

    directory: Path  # This directory holds the copies.
    labels: frozenset[str]
    # The oracle calls these scripts in place. Each script's absolute path maps to its label.
    called: dict[str, str] = field(default_factory=dict)

    def copy_of(self, label: str) -> Path:
        """Return the path of a file's copy.

        A file from outside the campaign's folder is kept under `_up` or `_root`.
        """
        parts = [{"..": "_up", "/": "_root"}.get(part, part) for part in Path(label).parts]
        return self.directory.joinpath(*parts)

    def source(self, folder: Path, path: str | Path) -> Path:
        """Return the copy of a file, given its path from the campaign's folder.

        A file that has no copy stands for itself.
        """
        labels = os.path.relpath(folder / path, folder), os.path.normpath(folder / path)
        return next((self.copy_of(own) for own in labels if own in self.labels), folder / path)

    def edited(self) -> set[str]:
        """Return the called scripts that this host has, and that differ from their copies."""
        found = set()
        for path, label in self.called.items():
            with suppress(OSError):
                found |= (
                    {path} if Path(path).read_bytes() != self.copy_of(label).read_bytes() else set()
                )
        return found

    def redirected(self, words: Iterable[str]) -> list[str]:
        """Return a command's words, with each script's path replaced by that of its frozen copy."""
        paths = "|".join(map(re.escape, self.called))
        pattern = re.compile(rf"(?<![\w./-])({paths})(?![\w./-])")
        return [pattern.sub(lambda m: str(self.copy_of(self.called[m[1]])), w) for w in words]
