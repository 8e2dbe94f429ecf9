"""The matches of a regular expression in a file of any size."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from typing import NamedTuple

from oracles.numerals import parse_number
from oracles.readers.found import Found
from oracles.readers.spellings import doubt_of_unit, unit_after
from oracles.text import TextFile

_NUMBER = re.compile(
    r"(?:(?<![\w.)-])-)?(?<![\d.])(?:\d+\.\d+[+-]\d{3}(?![\d.])"
    r"|(?:\d+\.?\d*|(?<![\w.])\.\d+)(?:[eEdD][+-]?\d{1,3}(?!\d))?)"
)

# A number goes on with thousands or decimals after a comma, or with a SPICE prefix that cannot be a
# unit.
_GOES_ON = re.compile(r"(?:,\d+)+(?:\.\d+)?(?=\s|$)|(?P<prefix>(?i:meg)\b|[kunpG](?=\s|$))")
_LIST = re.compile(r"^\S*$|,.*\d,\d*\.\d+,|\.\d+,")


class Hit(NamedTuple):
    match: re.Match[str]
    block: int
    line: int  # The match starts on this line.

    @property
    def start(self) -> tuple[int, int]:
        return self.block, self.match.start()

    @property
    def end(self) -> tuple[int, int]:
        return self.block, self.match.end()

    def line_at(self, position: int) -> int:
        return self.line + self.match.string.count("\n", self.match.start(), position)


def hits(file: TextFile, pattern: str, start: tuple[int, int] = (0, 0)) -> Iterator[Hit]:
    """Yield the pattern's matches in order, from `start`: a block and a character within it."""
    compiled, line, position = re.compile(pattern, re.MULTILINE), 1, start[1]
    for index in file.blocks:
        text, counted = file.block(index), 0
        if index >= start[0]:
            for match in _starting_in(compiled, text, file.beyond(index), position):
                line += text.count("\n", counted, match.start())
                counted, position = match.start(), match.end()
                yield Hit(match, index, line)
            position = max(position - len(text), 0)
        line += text.count("\n", counted)


def last_hits(file: TextFile, pattern: str, count: int = 1) -> list[Hit]:
    """Return the last match and up to `count` - 1 before it, searching from the file's end."""
    compiled, texts = re.compile(pattern, re.MULTILINE), plain_texts(pattern)
    for index in reversed(file.blocks):
        if texts and not file.may_hold(index, texts):
            continue
        # The search starts a block earlier, so that the tail of a match is not taken for a match.
        before = file.block(index - 1) if index else ""
        text = before + file.block(index)
        found = deque(_starting_in(compiled, text, file.beyond(index), 0), count)
        if found and found[-1].start() >= len(before):
            first = 1 + file.lines_before(max(index - 1, 0))
            return [Hit(m, index, first + text.count("\n", 0, m.start())) for m in found]
    return []


def plain_texts(pattern: str) -> list[bytes]:
    """Return a lower-case ASCII part of each alternative, if the pattern has only literal texts."""
    text = r"(?:\\\W|[^\\.^$*+?{}\[\]|()])+"
    body = pattern.removeprefix("(?i)")
    if not re.fullmatch(rf"{text}(?:\|{text})*", body):
        return []
    texts = (re.sub(r"\\(\W)", r"\1", choice) for choice in re.findall(text, body))
    parts = [max(re.findall(r"[ -~]*", choice), key=len) for choice in texts]
    return [part.lower().encode() for part in parts] if all(parts) else []


def number_in(hit: Hit, group: int = 0) -> Found:
    """Return a match's number: `group`, or the first group that matched, or the whole match."""
    match = hit.match
    group = group or next((i for i, text in enumerate(match.groups(), 1) if text is not None), 0)
    text, start, end = match[group] or "", *match.span(group)
    doubt = ""
    if not group and not re.fullmatch(r"(?i)[+-]?(\.?\d[\d.,edq+-]*|nan|inf\w*)|\*+", text.strip()):
        doubt = f"the regex matches {text!r:.80}; put ( ) around the number"
    elif line_around(match.string, start).rstrip().endswith(" failed!"):
        # This is how ngspice echoes a failed measurement.
        doubt = (
            f"it is in the line of a failed measurement: {line_around(match.string, start):.200}"
        )
    elif whole := _cut_number(match, start, end):
        doubt = f"the regex takes only {text!r} of the number {whole!r}; write (\\S+) for it"
    unit = unit_after(match.string[end : end + 16]) if end == match.end() else ""
    doubt = doubt or doubt_of_unit(text, unit)
    return Found(text, hit.line_at(start), line_around(match.string, start), doubt, unit=unit)


def diverged_after(file: TextFile, pattern: str, last: Hit) -> Found | None:
    """Find a later line like the last match's, with NaN or stars where the regex wants digits."""
    match = last.match
    start = match.start(1) if match.groups() and match[1] is not None else match.start()
    lead = match.string[match.start() : start]
    if not re.search(r"[^\W\d]", lead) or "\n" in lead:
        return None
    before = r"[ \t]*".join(map(re.escape, lead.split()))
    before = "^" * pattern.startswith("^") + r"[ \t]*(?<!\w)" + before
    later = re.compile(before + r"[ \t]*([-+]?(?i:nan|inf(?:inity)?)\b|\*{3,})", re.MULTILINE)
    # The search starts at the match's block, since the last match is sought from the file's end.
    for index in (i for i in file.blocks if i >= last.block):
        for found in later.finditer(text := file.block(index)):
            line = 1 + file.lines_before(index) + text.count("\n", 0, found.start(1))
            if line > last.line:
                return Found(found[1], line, line_around(text, found.start(1)))
    return None


def line_around(text: str, position: int) -> str:
    end = text.find("\n", position)
    return text[text.rfind("\n", 0, position) + 1 : end if end >= 0 else None]


def _cut_number(match: re.Match[str], start: int, end: int) -> str:
    """Return the whole number, if the group leaves out a part of it that changes its value.

    A pattern that counts characters, or spells out a minus sign, is taken at its word.
    """
    text, pattern = match.string, re.sub(r"\[.*?\]", "", match.re.pattern)
    if "{" in pattern:
        return ""
    if end == match.end() and (goes_on := _GOES_ON.match(text, end)) and text[end - 1].isdigit():
        around = line_around(text, start)
        if goes_on["prefix"] or ("." not in text[start:end] and not _LIST.search(around)):
            return text[start:end] + goes_on[0]
    line = max(text.rfind("\n", 0, start) + 1, start - 100)
    for number in _NUMBER.finditer(text, line, end + 100):
        first = number.start() + ("-" in pattern and number[0][0] == "-")
        if first <= start < end <= number.end():
            with suppress(ValueError):
                whole = text[first : number.end()]
                return whole if parse_number(whole) != parse_number(text[start:end]) else ""
    return ""


def _starting_in(
    compiled: re.Pattern[str], text: str, beyond: str, position: int
) -> Iterator[re.Match[str]]:
    matches = compiled.finditer(text + beyond, position)
    return takewhile(lambda match: not beyond or match.start() < len(text), matches)
