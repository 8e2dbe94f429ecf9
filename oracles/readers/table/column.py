"""The cells of the column that a reader names, and the one value that it takes from them."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from oracles.readers.cuts import with_end_checked
from oracles.readers.found import Found
from oracles.readers.table.columns.named import component_of, named_cells
from oracles.readers.table.columns.numbered import numbered_cells
from oracles.readers.table.finding.passage import Passage
from oracles.readers.table.finding.wrapping import Wrapping
from oracles.readers.table.splitting.cells import are_units, row_styles
from oracles.readers.taking import take
from oracles.spec import Reader
from oracles.text import TextFile


def take_cell(reader: Reader, file: TextFile) -> tuple[float, Found]:
    """Return the value and its cell. If records may be wrapped, both readings must agree."""
    passage = passage_for(reader, file)
    value, taken = take(reader, cells(reader, passage))
    taken, wrapping = taken._replace(caution=taken.caution or passage.caution), passage.wrapping
    why = f"{reader.file}: the records under line {wrapping.line} may each take several lines"
    if wrapping.line and position_of(reader):
        if reader.take != "first" and reader.row == -1:
            raise ValueError(f"{why}; give the column's heading, or use row")
    elif wrapping.is_doubtful:
        joined = Passage(file, reader, Wrapping(joins=True, doubtful=True))
        if (other := take(reader, cells(reader, joined))[0]) != value:
            both = f"the value is {other:g} if they do, and {value:g} if not"
            raise ValueError(f"{why}: {both}; give the column's number and its row")
    return value, taken


def passage_for(reader: Reader, file: TextFile) -> Passage:
    """Return a reader's passage.

    Wrapped records are not joined if the column is given by number.
    """
    return Passage(file, reader, Wrapping(joins=not position_of(reader)))


def position_of(reader: Reader) -> re.Match[str] | None:
    """Parse a column that is given as 2, or as 2[0] for the first part of a vector."""
    is_position = isinstance(reader.column, int) or "[" in str(reader.column)
    return re.fullmatch(r"([1-9]\d*)(?:\[(\d+)\])?", str(reader.column)) if is_position else None


def cells(reader: Reader, passage: Passage) -> Iterator[Found]:
    if position := position_of(reader):
        column = numbered_cells(passage, int(position[1]))
        if position[2]:
            column = (component_of(found, int(position[2])) for found in column)
    else:
        column = named_cells(passage, str(reader.column))
    return with_end_checked(_without_units(column), passage.file)


def _without_units(column: Iterator[Found]) -> Iterator[Found]:
    """Drop a first cell that is the unit 1, in a row that names the other columns' units."""
    top = list(islice(column, 2))
    if len(top) == 2 and top[0].text == "1" and (styles := row_styles(top[1].context)):
        top = top[are_units(*(styles[0].split(found.context) for found in top)) :]
    return chain(top, column)
