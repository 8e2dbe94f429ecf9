"""The part of a file that a `column` reader looks at."""

from collections.abc import Iterator
from itertools import islice, takewhile

from oracles.readers.pages import Lines, without_furniture
from oracles.readers.patterns import Hit, hits
from oracles.readers.wrapping import Wrapping
from oracles.spec import Reader
from oracles.text import TextFile


class Passage:
    """From the line that `after` matches, up to the one that `until` does."""

    def __init__(self, file: TextFile, reader: Reader, wrapping: Wrapping) -> None:
        self.file, self.wrapping, self._after = file, wrapping, reader.after
        self.start = next(self.marks(), 0)
        if reader.after and not self.start:
            raise ValueError(f"nothing in {reader.file} matches after: {reader.after}")
        ends = (_first_line(hit) for hit in hits(file, reader.until)) if reader.until else iter(())
        self._stop = next((line for line in ends if line > self.start), None)
        self.has_end = self._stop is not None
        self.caution = ""  # about a line that gave no cell

    def marks(self) -> Iterator[int]:
        """The lines on which the matches of `after` end."""
        found = hits(self.file, self._after) if self._after else iter(())
        return (hit.line_at(max(hit.match.end() - 1, 0)) for hit in found)

    def lines(self) -> Iterator[tuple[int, str]]:
        numbered: Lines = islice(enumerate(self.file.lines(), 1), max(self.start - 1, 0), None)
        if stop := self._stop:
            numbered = takewhile(lambda entry: entry[0] < stop, numbered)
        return self.wrapping.lines(without_furniture(numbered))


def _first_line(hit: Hit) -> int:
    if hit.match.start() == len(hit.match.string):  # The end of the file lies past its last line.
        return hit.line + 1
    return hit.line + (hit.match[0].startswith("\n") and bool(hit.match[0].strip()))
