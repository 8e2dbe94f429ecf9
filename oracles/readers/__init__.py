"""Reads one value out of a simulator's file: the right one, or a ValueError with the cause."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from oracles.numerals import finite_number, parse_number
from oracles.readers import documents
from oracles.readers.cells import plain_number
from oracles.readers.found import Found
from oracles.readers.named import named_cells
from oracles.readers.numbered import numbered_cells
from oracles.readers.patterns import hits, last_match, number_in
from oracles.spec import Reader
from oracles.text import TextFile

_RANKS: dict[str, Callable[[float], float]] = {"min": lambda v: -v, "max": float, "absmax": abs}


@dataclass(frozen=True)
class Origin:
    """Where a value came from, for a person to check."""

    file: str
    line: int
    text: str
    how: str = ""
    warning: str = ""


def read_value(reader: Reader, directory: Path) -> float:
    path = directory / reader.file
    if reader.json is not None:
        return finite_number(documents.follow(documents.read_json(path), reader.json))
    if reader.regex is not None and reader.take in (None, "last") and not reader.after:
        match = last_match(TextFile(path), reader.regex)
        return _take(reader, [number_in(match)] if match else [])[0]
    return _take(reader, _candidates(reader, TextFile(path)))[0]


def origin_of(reader: Reader, directory: Path) -> Origin:
    path = directory / reader.file
    if reader.json is not None:
        value = read_value(reader, directory)
        return Origin(reader.file, *documents.line_of(path, documents.keys_of(reader.json), value))
    file = TextFile(path)
    _, taken = _take(reader, _candidates(reader, file))
    count, values, tables = 0, set[str](), set[int]()
    for found in _candidates(reader, file):
        count += 1
        if len(values) < 2:
            values.add(_spelling(found))
        if len(tables) < 2:
            tables.add(found.table)
    which = reader.take or ("last" if reader.row == -1 else f"row {reader.row}")
    warning = ""
    if not reader.take and reader.regex and len(values) > 1:
        warning = f"the pattern matches {count} times, with different values; say which with take"
    elif len(tables) > 1:
        warning = "the file holds several tables; give the column's heading, or use after"
    how = f"{which} of {count}" if count > 1 else ""
    return Origin(reader.file, taken.line, taken.context, how, warning)


def _candidates(reader: Reader, file: TextFile) -> Iterator[Found]:
    start = next(hits(file, reader.after), None) if reader.after else None
    if reader.after and not start:
        raise ValueError(f"nothing in {reader.file} matches after: {reader.after}")
    if reader.regex is not None:
        found = hits(file, reader.regex, start.end if start else (0, 0))
        return (number_in(hit.match, hit) for hit in found)
    assert reader.column is not None
    marks = (hit.line_at(max(hit.match.end() - 1, 0)) for hit in hits(file, reader.after or ""))
    if isinstance(reader.column, int):
        return numbered_cells(file, reader.column, marks if start else None)
    return named_cells(file, reader.column, next(marks) if start else 0)


def _take(reader: Reader, candidates: Iterable[Found]) -> tuple[float, Found]:
    """The value, and the candidate that it is or, for a sum or mean, ends with."""
    if reader.take not in (None, "first", "last"):
        return _combine(reader, candidates)
    row = 1 if reader.take == "first" else reader.row
    found = deque(candidates, maxlen=-row) if row < 0 else deque(islice(candidates, row), row)
    if len(found) < abs(row):
        raise ValueError(_nothing(reader, row))
    for passed in found:  # a row in doubt would spoil the count
        if passed.doubt:
            _value(reader, passed)
    taken = found[0 if row < 0 else -1]
    return _value(reader, taken), taken


def _combine(reader: Reader, candidates: Iterable[Found]) -> tuple[float, Found]:
    rank, best, parts, count = _RANKS.get(reader.take or ""), -math.inf, list[float](), 0
    taken: Found | None = None
    for found in candidates:
        if taken and found.table != taken.table:
            found = found._replace(doubt="another table begins; choose one with after")
        elif found.is_total:
            found = found._replace(doubt="this row looks like a total of the others; use regex")
        value, count = _value(reader, found), count + 1
        if rank is None:
            parts.append(value)
            parts, taken = [math.fsum(parts)] if len(parts) > 1000 else parts, found
        elif rank(value) > best:
            best, taken = rank(value), found
    if taken is None:
        raise ValueError(_nothing(reader, 1))
    if rank is not None:
        return (-best if reader.take == "min" else best), taken
    return finite_number(sum(parts) / (count if reader.take == "mean" else 1)), taken


def _value(reader: Reader, found: Found) -> float:
    try:
        if found.doubt:
            raise ValueError(found.doubt)
        try:
            return parse_number(found.text)
        except ValueError:
            if reader.regex is not None:
                raise
            return parse_number(plain_number(found.text))
    except ValueError as error:
        place = f"{reader.file}:{found.line}" if found.line else reader.file
        raise ValueError(f"{place}: {error}") from None


def _spelling(found: Found) -> str:
    try:
        return repr(parse_number(found.text))
    except ValueError:
        return found.text


def _nothing(reader: Reader, row: int) -> str:
    where = f" after {reader.after}" if reader.after else ""
    if reader.regex is not None:
        return f"nothing in {reader.file} matches {reader.regex}{where}"
    return f"{reader.file} has no row {row} of numbers{where}"
