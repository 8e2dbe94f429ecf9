"""Rows of a table that is padded to fixed widths, where a blank cell leaves only its space."""

from itertools import pairwise

from oracles.readers.table.splitting.cells import Span, spans


def overlap(first: Span, second: Span) -> bool:
    return first[0] < second[1] and second[0] < first[1]


def is_padded(line: str) -> bool:
    """Return whether a line is padded to fixed widths, as uneven gaps or an indent show."""
    cells = spans(line)
    gaps = {after[0] - before[1] for before, after in pairwise(cells)}
    has_indent = bool(cells) and cells[0][0] > 1 and line[:1].isspace()
    return "\t" not in line and (len(gaps) > 1 or has_indent) and "  " in line


def column_of(cell: Span, columns: list[Span]) -> int | None:
    """Return the only column that a cell overlaps, if they also share an edge or their middle."""
    under = [index for index, column in enumerate(columns) if overlap(cell, column)]
    if len(under) != 1:
        return None
    start, end = columns[under[0]]
    is_flush = cell[0] == start or cell[1] == end or abs(sum(cell) - start - end) <= 1
    return under[0] if is_flush else None


def placed(line: str, whole: str) -> dict[int, str] | None:
    """Return a line's cells by their columns in a whole row, or None unless each has its own."""
    if "\t" in line + whole or not (is_padded(line) or is_padded(whole)):
        return None
    cells, columns, found = spans(line), spans(whole), dict[int, str]()
    for start, end in cells:
        if (index := column_of((start, end), columns)) is None or index in found:
            return None
        found[index] = line[start:end]
    return found


def has_moved(line: str, above: str, position: int) -> bool:
    """Return whether the cell at `position` is in another column than in the row above.

    This happens when both rows have as many cells, but are blank in different columns.
    """
    cells, columns = spans(line), spans(above)
    if position >= min(len(cells), len(columns)) or overlap(cells[position], columns[position]):
        return False
    meeting = [cell for cell in cells if any(overlap(cell, column) for column in columns)]
    is_fixed = bool(meeting) and all(column_of(cell, columns) is not None for cell in meeting)
    return is_fixed and "\t" not in line + above and (is_padded(line) or is_padded(above))
