"""The part of a file that a `column` reader looks at."""

from collections.abc import Iterator
from itertools import islice

from oracles.readers.patterns import Hit, hits
from oracles.readers.table.finding.pages import without_furniture
from oracles.readers.table.finding.wrapping import Wrapping
from oracles.spec import Reader
from oracles.text import TextFile


class Passage:
    """The lines from the match of `after` up to the match of `until`."""

    def __init__(self, file: TextFile, reader: Reader, wrapping: Wrapping) -> None:
        self.file, self.wrapping, self._after = file, wrapping, reader.after
        self.start = next(self.marks(), 0)
        if reader.after and not self.start:
            raise ValueError(f"nothing in {reader.file} matches after: {reader.after}")
        ends = (_first_line(hit) for hit in hits(file, reader.until)) if reader.until else iter(())
        self._stop = next((line for line in ends if line > self.start), None)
        self.has_end = self._stop is not None
        self.caution = ""  # This is a doubt about a line that gave no cell.
        self._latest, self._returned = 0, list[tuple[int, str]]()

    def marks(self) -> Iterator[int]:
        """Return the numbers of the lines on which the matches of `after` end."""
        found = hits(self.file, self._after) if self._after else iter(())
        return (hit.line_at(max(hit.match.end() - 1, 0)) for hit in found)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line with its number, without page furniture and with records joined."""
        numbered = enumerate(self.file.lines(), 1)
        self._raw = islice(numbered, max(self.start - 1, 0), self._stop and self._stop - 1)
        return self.wrapping.lines(without_furniture(self._fed()))

    def raw_after(self, number: int) -> Iterator[tuple[int, str]]:
        """Return the file's next lines as they are, unless `lines` has read past this number.

        A caller that takes a line which it cannot use hands it back with `put_back`.
        """
        return self._raw if number == self._latest else iter(())

    def put_back(self, number: int, line: str) -> None:
        self._returned.append((number, line))

    def _fed(self) -> Iterator[tuple[int, str]]:
        while entry := self._returned.pop() if self._returned else next(self._raw, None):
            self._latest = entry[0]
            yield entry


def _first_line(hit: Hit) -> int:
    if hit.match.start() == len(hit.match.string):  # The end of the file lies past its last line.
        return hit.line + 1
    return hit.line + (hit.match[0].startswith("\n") and bool(hit.match[0].strip()))
