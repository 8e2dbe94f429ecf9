"""A simulator's files as text, in bounded memory however large they are."""

import codecs
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, pairwise
from pathlib import Path

from charset_normalizer import from_bytes

BLOCK = 256 << 10
LONGEST = 64 << 10  # A line, or a pattern's match, of up to this length is sure to be seen whole.
MAX_WHOLE_FILE = 64 << 20
_LINE_OF_BYTES = re.compile(rb"[ -~]{6}\r?\n")
_checkpoint = ContextVar[Callable[[], None]]("checkpoint", default=lambda: None)


_sizes = ContextVar[Mapping[Path, int] | None]("sizes", default=None)


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """Call `check` before each block is read within this context, so that it can raise."""
    token = _checkpoint.set(check)
    try:
        yield
    finally:
        _checkpoint.reset(token)


@contextmanager
def cut_at(sizes: Mapping[Path, int]) -> Iterator[None]:
    """Read these files as if they ended at the given sizes, however they grow meanwhile."""
    token = _sizes.set(sizes)
    try:
        yield
    finally:
        _sizes.reset(token)


def checkpoint() -> None:
    _checkpoint.get()()


def decode(data: bytes) -> tuple[str, str]:
    """Return the text of some bytes, and their encoding. This is the product's only decoder.

    The library is shown no sample to rate, since it takes a short line of numbers such as
    "\N{MINUS SIGN}1.5" for garbled. The first of these encodings that fits all the bytes is taken.
    """
    encodings = [json.detect_encoding(data).removesuffix("-sig"), "cp1252", "latin_1"]
    match = from_bytes(data, 1, 0, cp_isolation=encodings, preemptive_behaviour=False).best()
    assert match is not None  # Any bytes are valid Latin-1.
    return str(match), match.encoding


def as_lines(text: str) -> str:
    """Return the text without byte-order marks, and with one kind of line end."""
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def exact_encoding(data: bytes) -> str:
    """Return an encoding that keeps the byte order, and any byte-order mark, of these bytes."""
    encoding = decode(data)[1]
    order = "_be" if data.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)) else "_le"
    return encoding + order * (encoding in ("utf_16", "utf_32"))


class TextFile:
    """Text in blocks of whole lines, each of which can be read without the others."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, (_sizes.get() or {}).get(path, path.stat().st_size)
        self._encoding = exact_encoding(self.bytes_between(0, min(self.size // 4 * 4, 4096)))
        self._unit = len("\n".encode(self._encoding))
        self.blocks = range(-(-self.size // BLOCK))

    def block(self, index: int) -> str:
        start, end = self._line_start(index * BLOCK), self._line_start((index + 1) * BLOCK)
        if self._unit > 1 and _LINE_OF_BYTES.search(self.bytes_between(start, end)):
            raise ValueError(f"{self.path.name} mixes two encodings; give each step its own file")
        return self.between(start, end)

    def beyond(self, index: int) -> str:
        """Return the lines after a block into which a match may reach."""
        end = (index + 1) * BLOCK
        return self.between(self._line_start(end), self._line_start(end + 2 * LONGEST))

    def lines(self) -> Iterator[str]:
        blocks = filter(None, map(self.block, self.blocks))
        return chain.from_iterable(text.removesuffix("\n").split("\n") for text in blocks)

    def may_hold(self, index: int, texts: list[bytes]) -> bool:
        """Return False only if none of these ASCII texts, in any case, starts in the block."""
        data = self.bytes_between(
            index * BLOCK, (index + 1) * BLOCK + LONGEST + max(map(len, texts))
        )
        return self._unit > 1 or b"\0" in data or any(map(data.lower().__contains__, texts))

    def unended_line(self) -> str:
        """Return the end of the last line, if no line end follows it."""
        return self.between(max(self.size - 256, 0), self.size).rpartition("\n")[2][-40:]

    def end_of_lines(self, start: int) -> int:
        """Return the offset after the last line end, or `start` if no line ends after `start`."""
        mark, end = "\n".encode(self._encoding), self.size - self.size % self._unit
        while end > start:
            data = self.bytes_between(begin := max(end - LONGEST, start), end)
            at = data.rfind(mark)
            while at > 0 and at % self._unit:
                at = data.rfind(mark, 0, at + self._unit - 1)
            if at >= 0:
                return begin + at + self._unit
            end = begin
        return start

    def lines_before(self, index: int) -> int:
        """Return the number of lines in the blocks before block `index`."""
        if self._unit > 1:
            return sum(self.block(earlier).count("\n") for earlier in range(index))
        edges = [self._line_start(earlier * BLOCK) for earlier in range(index + 1)]
        blocks = (_narrowed(self.bytes_between(start, end)) for start, end in pairwise(edges))
        return sum(
            data.count(b"\n") + (b"\r" in data and data.count(b"\r") - data.count(b"\r\n"))
            for data in blocks
        )

    def between(self, start: int, end: int) -> str:
        start -= start % self._unit
        data = self.bytes_between(start, end)
        if self._unit > 1:
            return as_lines(data.decode(self._encoding, errors="replace"))
        # A later step of the command may have added UTF-16, which is then read by its low bytes.
        return as_lines(decode(_narrowed(data))[0])

    def bytes_between(self, start: int, end: int) -> bytes:
        if start >= (end := min(end, self.size)):
            return b""
        checkpoint()
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(end - start)

    def _line_start(self, offset: int) -> int:
        """Return the offset of the first line that starts after a byte. An overlong line is cut."""
        if not 0 < offset < self.size:
            return min(offset, self.size)
        data = self.bytes_between(offset, offset + LONGEST)
        for ending in "\n\r":
            at = data.find(mark := ending.encode(self._encoding))
            while at > 0 and at % self._unit:
                at = data.find(mark, at + 1)
            if at >= 0:
                return offset + at + self._unit
        return offset + len(data) if len(data) < LONGEST else offset


def _narrowed(data: bytes) -> bytes:
    marks = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
    return data.replace(b"\0", b"").replace(marks[0], b"").replace(marks[1], b"")


def tail(path: Path, limit: int = 4000, after: int = 0) -> str:
    """Return a file's last `limit` bytes from byte `after` on as text, or "" if it is missing."""
    try:
        file = TextFile(path)
        return file.between(max(after, file.size - limit), file.size).strip()
    except OSError:
        return ""


def read_whole(path: Path) -> str:
    file = TextFile(path)
    if file.size > MAX_WHOLE_FILE:
        raise ValueError(f"{path.name} is larger than {MAX_WHOLE_FILE >> 20} MB")
    return file.between(0, file.size)
