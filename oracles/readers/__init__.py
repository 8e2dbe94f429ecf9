"""Reads one value out of a simulator's file: the right one, or a ValueError with the cause."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice, takewhile
from pathlib import Path

from oracles.numerals import finite_number, parse_number
from oracles.readers import documents
from oracles.readers.cells import are_units, row_styles
from oracles.readers.cuts import EARLIER, checked_for_a_cut
from oracles.readers.found import Found
from oracles.readers.named import component_of, named_cells
from oracles.readers.numbered import numbered_cells
from oracles.readers.passage import Passage
from oracles.readers.patterns import Hit, diverged_after, hits, last_hits, number_in
from oracles.readers.taking import take
from oracles.readers.wrapping import Wrapping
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
    layout: str = ""  # of its table, which should be the same in every run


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
        value, taken = _from_table(reader, file)
    elif reader.take in (None, "last") and not (reader.after or reader.until):
        latest = last_hits(file, reader.regex, EARLIER + 1)
        diverged = diverged_after(file, reader.regex, latest[-1]) if latest else None
        found = [*map(number_in, latest), *filter(None, [diverged])]
        value, taken = take(reader, _with_end_checked(found, file))
    else:
        value, taken = take(reader, _matches(reader, file))
    require_end(reader, file)
    return value, Origin(reader.file, taken.line, taken.context, "", taken.caution, taken.layout)


def require_end(reader: Reader, file: TextFile) -> None:
    """An `until` that never matches may be misspelt, unless there is nothing that it could cut."""
    if not reader.until or reader.take == "first" or reader.row > 0:
        return
    start = next(hits(file, reader.after), None) if reader.after else None
    if next(hits(file, reader.until, start.end if start else (0, 0)), None):
        return
    if reader.regex is None:
        found = cells(reader, Passage(file, reader, Wrapping(not position_of(reader))))
        kinds: Iterable[object] = (cell.table for cell in found)
    else:
        kinds = map(_spelling, _matches(reader, file))
    if len(list(islice(groupby(kinds), 2))) > 1:
        raise ValueError(
            f"nothing in {reader.file} matches until: {reader.until}; mend its spelling and letter "
            "case, or add |\\Z to it if the end of the file will do"
        )


def origin_of(reader: Reader, directory: Path) -> Origin:
    """With how many values there were to choose from, which takes a second pass."""
    origin = read(reader, directory)[1]
    if reader.json is not None:
        return origin
    file, count, values, tables = TextFile(directory / reader.file), 0, set[str](), set[int]()
    passage = None if reader.regex else Passage(file, reader, Wrapping(not position_of(reader)))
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
    return _with_end_checked(map(number_in, hits_within(reader, file, reader.regex)), file)


def hits_within(reader: Reader, file: TextFile, pattern: str) -> Iterator[Hit]:
    """Between the reader's `after` and `until`."""
    start = next(hits(file, reader.after), None) if reader.after else None
    if reader.after and not start:
        raise ValueError(f"nothing in {reader.file} matches after: {reader.after}")
    found = hits(file, pattern, begin := start.end if start else (0, 0))
    if stop := next(hits(file, reader.until, begin), None) if reader.until else None:
        found = takewhile(lambda hit: hit.start < stop.start, found)
    return found


def _from_table(reader: Reader, file: TextFile) -> tuple[float, Found]:
    """Where a table may or may not be wrapped, both readings must agree."""
    wrapping = Wrapping(joins=not position_of(reader))
    passage = Passage(file, reader, wrapping)
    value, taken = take(reader, cells(reader, passage))
    taken = taken._replace(caution=taken.caution or passage.caution)
    why = f"the records under line {wrapping.line} may each take several lines"
    if wrapping.line and position_of(reader):
        if reader.take not in (None, "first", "last"):
            raise ValueError(f"{reader.file}: {why}; give the column's heading, or use row")
        return value, taken._replace(
            caution="" if reader.row != -1 or reader.take == "first" else why
        )
    if wrapping.is_doubtful:
        joined = Passage(file, reader, Wrapping(joins=True, doubtful=True))
        if take(reader, cells(reader, joined))[0] != value:
            raise ValueError(f"{reader.file}: {why}; give the column's number and its row")
    return value, taken


def position_of(reader: Reader) -> re.Match[str] | None:
    """Of a column that is given as 2, or as 2[0] for the first part of a vector."""
    is_position = isinstance(reader.column, int) or "[" in str(reader.column)
    return re.fullmatch(r"([1-9]\d*)(?:\[(\d+)\])?", str(reader.column)) if is_position else None


def cells(reader: Reader, passage: Passage) -> Iterator[Found]:
    if position := position_of(reader):
        column = numbered_cells(passage, int(position[1]))
        if position[2]:
            column = (component_of(found, int(position[2])) for found in column)
    else:
        column = named_cells(passage, str(reader.column))
    return _with_end_checked(_without_units(column), passage.file)


def _without_units(column: Iterator[Found]) -> Iterator[Found]:
    top = list(islice(column, 2))
    if len(top) == 2 and (styles := row_styles(top[1].context)):
        top = top[
            are_units(*(styles[0].split(found.context) for found in top)) and top[0].text == "1" :
        ]
    return chain(top, column)


def _with_end_checked(candidates: Iterable[Found], file: TextFile) -> Iterator[Found]:
    unended = file.unended_line()
    if not unended:
        yield from candidates
        return
    latest = deque[Found](maxlen=EARLIER + 1)
    for found in candidates:
        if latest:
            yield latest[-1]
        latest.append(found)
    if latest:
        last = latest.pop()
        is_at_end = last.context.endswith(unended) and unended.endswith(last.text.strip() or "\n")
        earlier = [found.text for found in latest if found.table == last.table]
        yield checked_for_a_cut(last, earlier) if is_at_end else last


def _spelling(found: Found) -> str:
    try:
        return repr(parse_number(found.text))
    except ValueError:
        return found.text
