"""A simulator's files as text, in bounded memory however large they are."""

import codecs
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from pathlib import Path

BLOCK = 256 << 10
LONGEST = 64 << 10  # line, or match of a pattern, that is sure to be seen whole
MAX_WHOLE_FILE = 64 << 20
# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_WIDE = ["utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"]
_WIDE_STRETCH = re.compile(r"\0{0,3}(?:[^\0]\0(?:\0\0)?){4,}")
_checkpoint = ContextVar[Callable[[], None]]("checkpoint", default=lambda: None)


_sizes = ContextVar[Mapping[Path, int] | None]("sizes", default=None)


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """Calls `check` before each block that is read, so that it can raise."""
    token = _checkpoint.set(check)
    try:
        yield
    finally:
        _checkpoint.reset(token)


@contextmanager
def cut_at(sizes: Mapping[Path, int]) -> Iterator[None]:
    """These files are read as if they ended there, however they grow meanwhile."""
    token = _sizes.set(sizes)
    try:
        yield
    finally:
        _sizes.reset(token)


def checkpoint() -> None:
    _checkpoint.get()()


def encoding_of(data: bytes) -> str:
    """By the byte-order mark, else by where the zero bytes of Latin characters fall."""
    head = data[:4096]
    for encoding in _WIDE:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    for encoding in _WIDE if b"\0" in head else ():
        text = head.decode(encoding, errors="replace")
        if 3 * len(re.findall(r"[ -~\t\r\n]", text)) > len(text):
            return encoding
    return "utf-8"


class TextFile:
    """Text in blocks of whole lines, each of which can be read without the others."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, (_sizes.get() or {}).get(path, path.stat().st_size)
        self._encoding = encoding_of(self.bytes_between(0, 4096))
        self._unit = len("\n".encode(self._encoding))
        self.blocks = range(-(-self.size // BLOCK))

    def block(self, index: int) -> str:
        return self.between(self._line_start(index * BLOCK), self._line_start((index + 1) * BLOCK))

    def beyond(self, index: int) -> str:
        """The lines after a block into which a match may reach."""
        end = (index + 1) * BLOCK
        return self.between(self._line_start(end), self._line_start(end + 2 * LONGEST))

    def lines(self) -> Iterator[str]:
        for index in self.blocks:
            if text := self.block(index):
                yield from text.removesuffix("\n").split("\n")

    def may_hold(self, index: int, texts: list[bytes]) -> bool:
        """False only if none of these ASCII texts, in any letter case, starts in this block."""
        data = self.bytes_between(
            index * BLOCK, (index + 1) * BLOCK + LONGEST + max(map(len, texts))
        )
        return self._unit > 1 or b"\0" in data or any(map(data.lower().__contains__, texts))

    def unended_line(self) -> str:
        """The end of the last line, if no line end follows it."""
        return self.between(max(self.size - 256, 0), self.size).rpartition("\n")[2][-40:]

    def end_of_lines(self, start: int) -> int:
        """The byte after the last line end; `start`, if there is none past it."""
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
        """How many there are in the blocks before this one."""
        if self._unit > 1:
            return sum(self.block(earlier).count("\n") for earlier in range(index))
        edges = [self._line_start(earlier * BLOCK) for earlier in range(index + 1)]
        blocks = (self.bytes_between(start, end) for start, end in pairwise(edges))
        return sum(
            data.count(b"\n") + (b"\r" in data and data.count(b"\r") - data.count(b"\r\n"))
            for data in blocks
        )

    def between(self, start: int, end: int) -> str:
        start -= start % self._unit
        text = self._decode(self.bytes_between(start, end))
        return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")

    def bytes_between(self, start: int, end: int) -> bytes:
        if start >= (end := min(end, self.size)):
            return b""
        checkpoint()
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(end - start)

    def _line_start(self, offset: int) -> int:
        """Of the first line that starts after this byte; a line that is too long is cut."""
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

    def _decode(self, data: bytes) -> str:
        """The steps of one command may print in different encodings into one file."""
        if self._unit > 1:
            text = data.decode(self._encoding, errors="replace")
            if 2 * (data.count(b"\n") - text.count("\n")) <= data.count(b"\n") and not re.search(
                rb"[ -~]{6}\r?\n", data
            ):
                return text
            data = data.replace(codecs.BOM_UTF16_LE, b"").replace(codecs.BOM_UTF16_BE, b"")
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("latin-1")
        if "\0" in text:
            text = _WIDE_STRETCH.sub(lambda stretch: stretch[0].replace("\0", ""), text)
        return text


def tail(path: Path, limit: int = 4000, after: int = 0) -> str:
    """The last `limit` bytes, but none before byte `after`; empty if there is no such file."""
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
