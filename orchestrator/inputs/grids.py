"""CSV, TSV and xlsx files as grids of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.campaign.schema import limits
from orchestrator.errors import InputError
from orchestrator.inputs.cells import Uncomputed
from orchestrator.inputs.text import read_bytes, text_of

HEADER_SEARCH_ROWS = 1000
_ROW_BYTES = 100  # A table that may be longer than usual is allowed this many bytes a row.
# Separators are tried in this order, since a comma or a space may also stand within a cell.
_SEPARATORS = ";\t|, "
Row = tuple[int, Sequence[Any]]  # A row has its line's number, and its cells.


@dataclass(frozen=True)
class Grid:
    """One way to read a file: a worksheet, or its text split at one separator."""

    rows: Iterable[Row]
    sheet: str = ""
    separator: str = ""


def read_grids(path: Path, max_rows: int = limits.TABLE_ROWS) -> list[Grid]:
    """Return every candidate reading of a file, as lazy grids.

    The caller knows the headings that tell the right reading from the others.
    """
    data = read_bytes(path, max(limits.TABLE_BYTES, _ROW_BYTES * max_rows))
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(path, data, max_rows)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old .xls or a protected workbook; save it as .xlsx or CSV")
    text = text_of(data)
    if text.count("\n") > max_rows + HEADER_SEARCH_ROWS:
        raise too_large(path, max_rows)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    marks, text = (declared[1], text[declared.end() - 1 :]) if declared else (_SEPARATORS, text)
    return [
        Grid(_bounded(path, _split(path, text, mark), max_rows), separator=mark) for mark in marks
    ]


def _split(path: Path, text: str, separator: str) -> Iterator[Row]:
    lines = list(io.StringIO(text))
    if separator == " ":  # A comment mark before the heading must not count as a cell.
        lines = [re.sub(r"^([#%!]+|//)\s+", r"\1", line.strip()) + "\n" for line in lines]
    csv.field_size_limit(max(len(text), csv.field_size_limit()))  # A cell may hold a whole curve.
    # A quote that is never closed takes in the empty line that is added here.
    reader = csv.reader([*lines, "\n"], delimiter=separator, skipinitialspace=True)
    try:
        previous = 0
        for cells in reader:
            record = lines[previous : reader.line_num]
            if reader.line_num > previous + 1 and not _closes_its_quotes(record, separator):
                raise csv.Error("a quote is never closed")
            previous = reader.line_num
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}:{previous + 1}: {error}; check the quotes") from None


def _closes_its_quotes(record: list[str], separator: str) -> bool:
    """Return whether a record of several lines closes its quotes properly.

    If it does not, a stray quote has swallowed some rows.
    """
    try:
        list(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _worksheets(path: Path, data: bytes, max_rows: int) -> list[Grid]:
    import openpyxl

    def value(stored: Any, written: Any) -> Any:
        # Some writers store 0 for every formula, and ask the spreadsheet to work them out.
        is_blank = stored.value is None and stored.data_type == "n"
        is_pending = is_blank or (stored.value == 0 and awaits_calculation)
        if isinstance(stored.value, int | float) and re.match(
            r'[^"\\]*%', stored.number_format or ""
        ):
            return (
                f"{100 * stored.value:.15g}%"  # This is what the user sees, and a CSV would hold.
            )
        return Uncomputed() if written.data_type == "f" and is_pending else stored.value

    def rows(sheet: Any) -> Iterator[Row]:
        both = sheet, formulas[sheet.title]
        for view in both:
            view.reset_dimensions()  # Some writers state a wrong size.
        try:
            for line, pair in enumerate(zip(*both, strict=True), 1):
                yield line, list(map(value, *pair))
        except Exception as error:
            raise InputError(f"{path}: sheet {sheet.title} is damaged: {error}") from None

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            with archive.open("xl/workbook.xml") as settings:
                calculation = re.search(rb'fullCalcOnLoad="(1|true)"', settings.read(1 << 20))
            awaits_calculation = bool(calculation)
        if unpacked > 10 * limits.TABLE_BYTES:
            raise ValueError(f"it unpacks past the limit of {10 * limits.TABLE_BYTES >> 20} MB")
        with warnings.catch_warnings(action="ignore"):
            book, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
                for values in (True, False)
            )
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"{path}: cannot read it as xlsx: {error}") from None
    return [
        Grid(_bounded(path, rows(sheet), max_rows), sheet=sheet.title) for sheet in book.worksheets
    ]


def _bounded(path: Path, rows: Iterator[Row], max_rows: int) -> Iterator[Row]:
    for line, cells in rows:
        if any(cell is not None and str(cell).strip() for cell in cells):
            if line > max_rows + HEADER_SEARCH_ROWS or any(cells[limits.TABLE_COLUMNS :]):
                raise too_large(path, max_rows)
            yield line, cells


def too_large(path: Path, max_rows: int) -> InputError:
    return InputError(
        f"{path}: past the limit of {max_rows} rows or {limits.TABLE_COLUMNS} columns"
    )
