"""Reads one value out of a simulator's file: the right one, or a ValueError with the cause."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, islice, takewhile
from pathlib import Path

from oracles.numerals import finite_number, parse_number
from oracles.readers import documents
from oracles.readers.cuts import EARLIER, with_end_checked
from oracles.readers.found import Found
from oracles.readers.patterns import Hit, diverged_after, hits, last_hits, number_in
from oracles.readers.table.column import cells, passage_for, take_cell
from oracles.readers.table.columns.named import component_of as component_of
from oracles.readers.table.columns.named import named_cells as named_cells
from oracles.readers.table.columns.numbered import numbered_cells as numbered_cells
from oracles.readers.table.finding.passage import Passage as Passage
from oracles.readers.table.finding.wrapping import Wrapping as Wrapping
from oracles.readers.taking import take
from oracles.spec import Reader
from oracles.text import TextFile


@dataclass(frozen=True)
class Origin:
    """Where a value came from, for a person to check."""

    file: str
    line: int
    text: str
    how: str = ""
    warning: str = ""
    layout: str = ""  # The layout of the value's table should be the same in every run.


def read_value(reader: Reader, directory: Path) -> float:
    return read(reader, directory)[0]


def read(reader: Reader, directory: Path) -> tuple[float, Origin]:
    path = directory / reader.file
    if reader.json is not None:
        value = finite_number(documents.follow(documents.read_json(path), reader.json))
        line, text = documents.line_of(path, documents.keys_of(reader.json), value)
        return value, Origin(reader.file, line, text)
    file = TextFile(path)
    if reader.regex is None:
        value, taken = take_cell(reader, file)
    elif reader.take in (None, "last") and not (reader.after or reader.until):
        latest = last_hits(file, reader.regex, EARLIER + 1)
        diverged = diverged_after(file, reader.regex, latest[-1]) if latest else None
        found = [*map(number_in, latest), *filter(None, [diverged])]
        value, taken = take(reader, with_end_checked(found, file))
    else:
        value, taken = take(reader, _matches(reader, file))
    require_end(reader, file)
    return value, Origin(reader.file, taken.line, taken.context, "", taken.caution, taken.layout)


def require_end(reader: Reader, file: TextFile) -> None:
    """Refuse an `until` that never matches, as a likely typo, unless there is nothing to cut."""
    if not reader.until or reader.take == "first" or reader.row > 0:
        return
    start = next(hits(file, reader.after), None) if reader.after else None
    if next(hits(file, reader.until, start.end if start else (0, 0)), None):
        return
    if reader.regex is None:
        found = cells(reader, passage_for(reader, file))
        kinds: Iterable[object] = (cell.table for cell in found)
    else:
        kinds = map(_spelling, _matches(reader, file))
    if len(list(islice(groupby(kinds), 2))) > 1:
        raise ValueError(
            f"nothing in {reader.file} matches until: {reader.until}; mend its spelling and letter "
            "case, or add |\\Z to it if the end of the file will do"
        )


def origin_of(reader: Reader, directory: Path) -> Origin:
    """Return a value's origin with the number of candidate values, which takes a second pass."""
    origin = read(reader, directory)[1]
    if reader.json is not None:
        return origin
    file, count, values, tables = TextFile(directory / reader.file), 0, set[str](), set[int]()
    passage = None if reader.regex else passage_for(reader, file)
    for found in cells(reader, passage) if passage else _matches(reader, file):
        count += not found.is_blank
        if len(values) < 2:
            values.add(_spelling(found))
        if len(tables) < 2:
            tables.add(found.table)
    which = reader.take or ("last" if reader.row == -1 else f"row {reader.row}")
    warning = origin.warning
    if not reader.take and reader.regex and len(values) > 1:
        warning = f"the pattern matches {count} times, with different values; say which with take"
    elif len(tables) > 1 and not warning:
        warning = "the file holds several tables; give the column's heading, or use after"
    return replace(origin, how=f"{which} of {count}" if count > 1 else "", warning=warning)


def _matches(reader: Reader, file: TextFile) -> Iterator[Found]:
    assert reader.regex is not None
    return with_end_checked(map(number_in, hits_within(reader, file, reader.regex)), file)


def hits_within(reader: Reader, file: TextFile, pattern: str) -> Iterator[Hit]:
    """Return the pattern's matches between the reader's `after` and `until`."""
    start = next(hits(file, reader.after), None) if reader.after else None
    if reader.after and not start:
        raise ValueError(f"nothing in {reader.file} matches after: {reader.after}")
    found = hits(file, pattern, begin := start.end if start else (0, 0))
    if stop := next(hits(file, reader.until, begin), None) if reader.until else None:
        found = takewhile(lambda hit: hit.start < stop.start, found)
    return found


def _spelling(found: Found) -> str:
    try:
        return repr(parse_number(found.text))
    except ValueError:
        return found.text
