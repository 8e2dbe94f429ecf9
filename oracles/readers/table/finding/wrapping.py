"""Tables too wide for their page, whose heading and records each take several lines."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice, pairwise

from oracles.readers.spellings import number_or_none
from oracles.readers.table.finding.pages import HAS_WORD, SKIPPED, Lines
from oracles.readers.table.headings import is_sentence, uncommented
from oracles.readers.table.splitting.alignment import overlap
from oracles.readers.table.splitting.cells import is_number, is_value, spans, words

MAX_LINES = 40  # One record has at most this many lines.
# This many records are examined to tell a wrapped table from a heading of several lines.
RECORDS = 3
_UNIT = re.compile(
    r"[(\[{].*|.*[)\]}]|-+|%|°.*|.*[/^*].*|(?i:deg\w*|rad|secs?|min|hrs?|days?|bar|atm|psi|ksi|rpm"
    r"|lbf?|in|ft|mol|ohm|ppm|dB\w?|hours?|seconds?|kelvin|met(er|re)s?|volts?|amps?|watts?)"
    r"|[pnumckMG]?([smgNKVAWJCFHlL]|Pa|Hz|eV|Nm)\d?"
)


class Wrapping:
    """Joins the lines of each wrapped heading and record.

    `doubtful` says whether to also join lines that may as well be a heading of several lines over
    ordinary rows.
    """

    def __init__(self, joins: bool, doubtful: bool = False) -> None:
        self._joins, self._joins_doubtful = joins, doubtful
        self.line = 0  # The first heading that is wrapped, or may be, is on this line.
        self.is_doubtful = False

    def lines(self, source: Lines) -> Iterator[tuple[int, str]]:
        rest, held, ahead = iter(source), list[tuple[int, str]](), deque[tuple[int, str]]()

        def coming() -> Iterator[tuple[int, str]]:
            while entry := ahead.popleft() if ahead else next(rest, None):
                yield entry

        for entry in coming():
            if (held or HAS_WORD.search(entry[1])) and not _is_record(entry[1]):
                held.append(entry)
                if len(held) > 2 * MAX_LINES:
                    yield held.pop(0)
            elif not held:
                yield entry
            else:
                names = _last_block(held)
                ahead.extendleft(reversed([entry, *islice(coming(), RECORDS * len(names))]))
                names = self._wrapped(names, [line for _, line in ahead])
                yield from _joined(held, names)
                held = []
                while names and len(record := _record(coming(), ahead)) > 0:
                    for _ in names[1:]:
                        record += _record(coming(), ahead, may_skip=False)
                    yield from _joined(record, [part for part in record if part[1].strip()])
                    if len([part for part in record if part[1].strip()]) < len(names):
                        break
                if not names:
                    yield ahead.popleft()
        yield from held

    def _wrapped(self, names: list[tuple[int, str]], below: list[str]) -> list[tuple[int, str]]:
        """Return the lines of the heading that are to be joined, if any."""
        rows = []
        for line in filter(str.strip, below):
            if not _is_record(line):
                break
            rows.append(line)
        for start in range(len(names) - 1):
            heading = [uncommented(line) for _, line in names[start:]]
            leading = rows[: RECORDS * len(heading)]
            if leading and not len(leading) % len(heading) and _take_turns(heading, leading):
                is_sure = _are_unlike(leading, len(heading))
                if is_sure or _could_be_names(heading, leading):
                    self.line = self.line or names[start][0]
                    self.is_doubtful |= not is_sure
                    return names[start:] * (self._joins and (is_sure or self._joins_doubtful))
        return []


def _record(
    coming: Iterator[tuple[int, str]], ahead: deque[tuple[int, str]], may_skip: bool = True
) -> list[tuple[int, str]]:
    """Take the next line of values with the blank lines before it, or else take nothing."""
    taken = []
    for entry in coming:
        taken.append(entry)
        if _is_record(entry[1]):
            return taken
        if entry[1].strip() or not may_skip or len(taken) > 3:
            break
    ahead.extendleft(reversed(taken))
    return []


def _joined(lines: list[tuple[int, str]], parts: list[tuple[int, str]]) -> Lines:
    text = "\t".join(cell for _, line in parts for cell in _cells(line))
    numbers = [number for number, _ in parts]
    for number, line in lines:
        yield number, line if number not in numbers else text if number == numbers[0] else SKIPPED


def _cells(line: str) -> list[str]:
    line = uncommented(line)
    if _is_record(line):
        return [line[start:end] for start, end in spans(line)]
    return re.split(r"\s{2,}|\t", line.strip()) if re.search(r"\S\s\s+\S", line) else line.split()


def _is_record(line: str) -> bool:
    cells = line.split()
    return bool(cells) and any(map(is_number, cells)) and all(map(is_value, cells[1:]))


def _last_block(held: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Return the lines of words just above the rows, skipping rules and blank lines in between."""
    block = list[tuple[int, str]]()
    for number, line in reversed(held):
        if HAS_WORD.search(line) and not (is_sentence(line) or re.search("[,;|=]", line)):
            block.insert(0, (number, line))
        elif block or re.search(r"\w", line):
            break
    return block[-MAX_LINES:]


def _take_turns(heading: list[str], rows: list[str]) -> bool:
    """Return whether each line of a record has as many cells as its heading line has names."""
    counts = [len(_cells(line)) for line in heading]
    return (
        counts[0] > 1
        and counts[0] >= counts[-1]
        and not all(_are_units(line) for line in heading[1:])
        and all(len(_cells(row)) == counts[i % len(counts)] for i, row in enumerate(rows))
    )


def _are_units(line: str) -> bool:
    cells = _cells(line)
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def _are_unlike(rows: list[str], period: int) -> bool:
    """Return whether a record's lines differ in length, or always in their kinds of number."""
    if len({len(_cells(row)) for row in rows}) > 1:
        return True
    kinds = [[re.sub(r"[-+\d]", "", cell) for cell in _cells(row)] for row in rows]
    repeats = all(kind == kinds[index % period] for index, kind in enumerate(kinds))
    changed = [i for i, pair in enumerate(zip(*kinds[:period], strict=True)) if len({*pair}) > 1]
    # A table's first row is often all zeros, and %g spells each number in its own way.
    has_zeros = any(number_or_none(cell) == 0 for cell in _cells(rows[0]))
    return repeats and len(rows) > period and bool(changed) and not has_zeros and not _counts(rows)


def _could_be_names(heading: list[str], rows: list[str]) -> bool:
    """Return whether each word uniquely names a cell below, and the first column is no counter."""
    names = [name for line in heading for name in _cells(line)]
    if len(set(names)) < len(names) or len(names) < 3 * len(heading) or _counts(rows):
        return False
    is_titled = "  " not in heading[0].strip() and re.fullmatch(
        r"\W*[A-Z][a-z]+( \w+)+", heading[0]
    )
    return all(
        all(map(overlap, words(line), spans(row))) or not (is_titled or "  " in row.strip())
        for line, row in zip(heading, rows, strict=False)
    )


def _counts(rows: list[str]) -> bool:
    """Return whether the first cells are all labels, all whole numbers, or strictly monotonic."""
    firsts = [_cells(row)[0] for row in rows]
    values = [value for cell in firsts if (value := number_or_none(cell)) is not None]
    if not values or all(cell.isdigit() for cell in firsts):
        return True
    steps = [after - before for before, after in pairwise(values)]
    is_steady = len(values) == len(firsts) and (min(steps) > 0 or max(steps) < 0)
    return is_steady and (
        len(rows) > 2 or 0 <= values[0] < values[1] <= 3 * (values[0] or values[1])
    )
