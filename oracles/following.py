"""A file that a solver is writing, followed in whole lines and in constant memory."""

from collections.abc import Iterator
from pathlib import Path

from oracles.staged import version
from oracles.text import BLOCK, LONGEST, TextFile

_SEAM = (
    256  # This many bytes at each end of the known text tell a rewritten file from a grown file.
)


class GrowingFile:
    def __init__(self, path: Path, staged: list[int] | None) -> None:
        """Follow a file, which counts as empty until it differs from its `staged` input version."""
        self.path, self._version = path, staged
        self.size = 0  # The size counts only the bytes of whole lines.
        self.was_rewritten = False
        self._given, self._seam = 0, b""

    def catch_up(self) -> bool:
        """Return whether the file has changed. Raise OSError if it vanishes meanwhile."""
        before, self._version = self._version, version(self.path)
        if self._version == before:
            return False
        has_grown = bool(self._version and before and self._version[1] > before[1])
        if self.size and not (has_grown and self.is_intact()):
            self.size, self._given, self.was_rewritten = 0, 0, True
        if self._version:
            self.size = TextFile(self.path).end_of_lines(self.size)
            self._seam = self._ends()
        return True

    def is_intact(self) -> bool:
        """Return whether the file still holds the text that was seen earlier."""
        return self._ends() == self._seam

    def new_text(self) -> Iterator[str]:
        """Yield the lines that were added since the last call, a block at a time."""
        while self._given < self.size:
            file = TextFile(self.path)
            file.size = min(self._given + BLOCK + LONGEST, self.size)
            end = file.end_of_lines(self._given)
            end = end if end > self._given else file.size
            text, self._given = file.between(self._given, end), end
            if not self.is_intact():
                return
            yield text

    def _ends(self) -> bytes:
        file, size = TextFile(self.path), self.size
        return file.bytes_between(0, min(_SEAM, size)) + file.bytes_between(
            max(size - _SEAM, 0), size
        )
