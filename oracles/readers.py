"""Reads values out of a simulator's files, in bounded memory however large they are."""

import csv
import json
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from oracles.numerals import finite_number, parse_number
from oracles.spec import Reader

WINDOW = 4 << 20
OVERLAP = 64 << 10  # the longest match that is sure to be found
MAX_WHOLE_FILE = 64 << 20
_NUMBER_LIKE = re.compile(r"[+-]?(\.?\d[\d.,edq+-]*|nan|inf(inity)?)|\*+", re.IGNORECASE)


def read_value(reader: Reader, directory: Path) -> float:
    """Raises ValueError with the cause when there is no finite value."""
    path = directory / reader.file
    if reader.regex is not None:
        match = last_match(path, reader.regex)
        if match is None:
            raise ValueError(f"nothing in {reader.file} matches {reader.regex}")
        groups = [group for group in match.groups() if group is not None]
        if not groups and not _NUMBER_LIKE.fullmatch(match[0].strip()):
            raise ValueError(f"the regex matches {match[0]!r:.80}; put ( ) around the number")
        return parse_number(groups[0] if groups else match[0])
    if reader.json is not None:
        return finite_number(_follow(read_json(path), reader.json))
    assert reader.column is not None
    return _table_value(path, reader.column, reader.row)


def last_match(path: Path, pattern: str) -> re.Match[str] | None:
    """Searches overlapping windows from the end, where results usually are."""
    compiled = re.compile(pattern, re.MULTILINE)
    with path.open("rb") as file:
        for start in reversed(range(0, path.stat().st_size, WINDOW)):
            file.seek(start)
            if start:
                file.readline(OVERLAP)  # the window before this one covers the cut line
            window = file.read(WINDOW + OVERLAP) + file.readline(OVERLAP)
            if found := deque(compiled.finditer(_text(window)), maxlen=1):
                return found[0]
    return None


def tail(path: Path, limit: int = 4000, after: int = 0) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(after, path.stat().st_size - limit))
            return _text(file.read(limit)).strip()
    except OSError:
        return ""


def read_whole(path: Path) -> str:
    if path.stat().st_size > MAX_WHOLE_FILE:
        raise ValueError(f"{path.name} is larger than {MAX_WHOLE_FILE >> 20} MB")
    return _text(path.read_bytes())


def read_json(path: Path) -> Any:
    """The whole file as JSON, or else its last line, which lets a program log before it."""
    text = read_whole(path).strip()
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        last_line = text.rpartition("\n")[2]
        try:
            if last_line.startswith("{"):
                return json.loads(last_line)
        except (ValueError, RecursionError):
            pass
        raise ValueError(f"{path.name} is not JSON: {error}") from None


def _encoding(start: bytes) -> str:
    """UTF-8, unless a byte-order mark says otherwise."""
    return json.detect_encoding(start) if start[:1] >= b"\xef" else "utf-8"


def _text(data: bytes) -> str:
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _follow(document: Any, path: str) -> Any:
    for quoted, plain in re.findall(r"""\[["'](.*?)["']\]|([^.\[\]]+)""", path.removeprefix("$")):
        key = quoted or plain
        try:
            document = document[int(key) if isinstance(document, list) else key]
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"the JSON has no {key!r} on the path {path}") from None
    return document


def _cells(line: str) -> list[str]:
    line = line.strip(" \n").lstrip("#%").strip(" ")
    separator = next((mark for mark in ";," if mark in line), None)
    if separator is None and "\t" in line:
        separator = "\t" if "\t\t" in line or re.search(r"[^\W\d] \S", line) else None
    if separator is None:
        return line.split()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _column_cells(path: Path, column: str | int) -> Iterator[str]:
    """The column's cell in each row of numbers; a row cut short gives an empty one."""
    position = column - 1 if isinstance(column, int) else None
    words: list[str] = []
    headings: list[str] = []  # the last line of words that a row followed
    with path.open("rb") as start:
        encoding = _encoding(start.read(4))
    with path.open(encoding=encoding, errors="replace") as file:
        while line := file.readline(OVERLAP):
            cells = _cells(line)
            filled = [cell for cell in cells if cell]
            numbers = sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in filled)
            is_comment = line.lstrip().startswith(("#", "%"))
            # Strictly more than half, so that "elapsed 3.2" after the table is no row.
            is_row = 2 * numbers > len(filled) or (numbers > 0 and bool(set(line) & set(",;")))
            if is_row:
                headings = words
            elif not numbers and re.search(r"\w", line):
                words = filled
            names = [cell.casefold() for cell in cells]
            if isinstance(column, str) and not numbers and column.casefold() in names:
                position = (
                    cells.index(column) if column in cells else names.index(column.casefold())
                )
            elif position is not None and is_row and not is_comment:
                yield cells[position] if position < len(cells) else ""
    if position is None:
        raise ValueError(f"{path.name} has no column headed {column!r}; it has {headings!r:.200}")


def _table_value(path: Path, column: str | int, row: int) -> float:
    cells = _column_cells(path, column)
    found = deque(cells, maxlen=-row) if row < 0 else deque(islice(cells, row - 1, row))
    if len(found) < max(-row, 1):
        raise ValueError(f"{path.name} has no row {row} of numbers")
    return parse_number(found[0])
