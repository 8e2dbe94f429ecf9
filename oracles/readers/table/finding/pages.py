"""Lines that a printer or a plotting program needs, and that are no part of any table."""

import re
from collections import deque
from collections.abc import Iterable, Iterator

from oracles.readers.table.splitting.cells import is_value

Lines = Iterable[tuple[int, str]]
# This replaces a line that is accounted for, so that the other lines keep their numbers.
SKIPPED = "\0"
HAS_WORD = re.compile(r"[^\W\deE]")
_PAGE = re.compile(r"(?i)\b(page|seite|sheet)\b\W{0,3}\s*(no\.?\s*)?\d+\b(?![.,]\d)")
_STAMP = re.compile(
    r"(?i)\b\d\d?:\d\d:\d\d\b|\b\d{4}-\d\d-\d\d\b|\b\d\d?/\d\d?/\d{2,4}\b"
    r"|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ -]+\d.*\d{4}\b"
)
_DIRECTIVE = re.compile(r"@(\s|TYPE\b|type\b|target\b|with\b)")
_LEGEND = re.compile(r'@\s*(?:xaxis\s+label|s\d+\s+legend|legend\s+string\s+\d+)\s+("[^"]*")')
_TOP_LINES = 30


def without_furniture(lines: Lines) -> Iterator[tuple[int, str]]:
    """Yield the lines without page headers, repeated page titles and xvg directives.

    The legends among an xvg file's directives become a heading.
    """
    legends, titles, is_at_top = list[str](), deque[str](maxlen=_TOP_LINES), False
    directive: int | None = None
    for number, line in lines:
        if directive is None and not (HAS_WORD.search(line) or "\f" in line):
            is_at_top = is_at_top and not any(map(str.isdigit, line))
            yield number, line
            continue
        is_directive = bool(_DIRECTIVE.match(line))
        if directive is not None:
            is_heading = len(legends) > 1 and not is_directive
            yield directive, "  ".join(["#", *legends]) if is_heading else SKIPPED
            legends, directive = legends if is_directive else [], None
        if is_directive:
            legends, directive = legends + _LEGEND.findall(line), number
        elif is_page_header(line) or (is_at_top and line.strip() in titles and _has_number(line)):
            is_at_top = True
            yield number, SKIPPED
        else:
            is_text = not _is_mostly_values(line) or _is_carriage_control(line)
            is_at_top = "\f" in line or (is_at_top and is_text)
            if is_text:
                titles.append(line.strip())
            yield number, line


def is_page_header(line: str) -> bool:
    """Return whether a line has a page number and few values, or begins a page with a date."""
    if _PAGE.search(line):
        rest = _STAMP.sub("", _PAGE.sub("", line)).removeprefix("1")
        return not _is_mostly_values(rest) and not re.search(
            r"\d\.\d+\s*$|[,;|]\s*\d[^a-z]*$", rest
        )
    return line.startswith("\f") and bool(_STAMP.search(line))


def _has_number(line: str) -> bool:
    return any(map(is_value, line.split()))


def _is_mostly_values(line: str) -> bool:
    cells = re.findall(r"[^\s,;|]+", line)
    return 2 * sum(map(is_value, cells)) > len(cells)


def _is_carriage_control(line: str) -> bool:
    """Return whether a line begins with Fortran's carriage control, as "0    SUBCASE 1" does."""
    return bool(re.match(r"[01]\s{2,}[A-Za-z]", line)) and not _is_mostly_values(line[1:])
