"""Reads a whole curve out of a simulator's file."""

from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest
from pathlib import Path

from oracles.curves import MAX_POINTS, Curve, checked, curve_of
from oracles.readers import Origin, documents, hits_within, require_end
from oracles.readers.found import Found
from oracles.readers.patterns import Hit, diverged_after, number_in
from oracles.readers.table.column import cells, passage_for, position_of
from oracles.readers.taking import number_of
from oracles.spec import Reader
from oracles.text import TextFile

Points = Iterator[tuple[Found, Found]]


def read_curve(reader: Reader, directory: Path) -> tuple[Curve, Origin]:
    if reader.json is not None:
        document = documents.read_json(directory / reader.file)
        pair = documents.follow(document, reader.json)
        if reader.against is not None:
            pair = documents.follow(document, str(reader.against)), pair
        return curve_of(pair), Origin(reader.file, 1, "")
    file = TextFile(directory / reader.file)
    xs, ys, lines, caution = array("d"), array("d"), array("q"), ""
    points = _matched(reader, file) if reader.regex is not None else _tabled(reader, file)
    for x, y in islice(points, MAX_POINTS + 1):
        xs.append(number_of(reader, x))
        ys.append(number_of(reader, y))
        lines.append(x.line)
        caution, last = caution or x.caution or y.caution, y
    if len(xs) < 2:
        raise ValueError(f"{reader.file} holds {len(xs)} of the curve's points, which is too few")
    require_end(reader, file)
    curve = checked(xs, ys, lambda index: f"{reader.file}:{lines[index]}")
    return curve, Origin(reader.file, last.line, last.context, "", caution, last.layout)


def _tabled(reader: Reader, file: TextFile) -> Points:
    sides = replace(reader, column=reader.against), reader
    passages = [passage_for(side, file) for side in sides]
    table = None
    pair = zip_longest if position_of(reader) else _paired
    for x, y in pair(*map(cells, sides, passages)):
        if not (x and y and x.line == y.line) and not (x and y and passages[0].wrapping.line):
            line = min(found.line for found in (x, y) if found)
            raise ValueError(f"{reader.file}:{line}: the curve has a gap: a row lacks a cell")
        if x.is_blank or y.is_blank:
            raise ValueError(f"{reader.file}:{y.line}: the curve has a gap: a cell is blank")
        if table not in (None, y.table):
            y = y._replace(doubt="another table begins; choose one with after")
        elif x.shifts_earlier or y.shifts_earlier:
            y = y._replace(doubt="the rows above lack a cell; give the column's heading")
        table = y.table
        yield x, y._replace(caution=y.caution or passages[1].caution)
    for side, passage in zip(sides, passages, strict=True):
        if passage.wrapping.line and (position_of(side) or passage.wrapping.is_doubtful):
            why = f"the records under line {passage.wrapping.line} may each take several lines"
            raise ValueError(f"{reader.file}: {why}; read the curve with a regex")


def _paired(
    xs: Iterator[Found], ys: Iterator[Found]
) -> Iterator[tuple[Found | None, Found | None]]:
    """Pair each value with its abscissa, ignoring the abscissae of other parts of the table.

    A table that is too wide for its page prints its abscissa again, beside other columns.
    """
    first = next(ys, None)
    own = (x for x in xs if not first or x.layout == first.layout or x.line == first.line)
    return zip_longest(own, chain(filter(None, [first]), ys))


def _matched(reader: Reader, file: TextFile) -> Points:
    """Yield points from a regex's two groups, or pair each value with the preceding abscissa."""
    assert reader.regex is not None
    abscissae = (
        iter(()) if reader.against is None else hits_within(reader, file, str(reader.against))
    )
    coming, hit = next(abscissae, None), None
    for hit in hits_within(reader, file, reader.regex):
        if reader.against is None:
            yield number_in(hit, 1), number_in(hit, 2)
            continue
        before: list[Hit] = []
        while coming and (coming.start < hit.start or coming.line == hit.line):
            before, coming = [*before, coming][:2], next(abscissae, None)
        if len(before) != 1:
            fault = "has no value" if before else "is a value with no abscissa of its own"
            line = (before[0] if before else hit).line
            raise ValueError(f"{reader.file}:{line}: the curve has a gap: this {fault}")
        yield number_in(before[0]), number_in(hit)
    if hit and not reader.until:
        diverged = diverged_after(file, reader.regex, hit)
        yield from [(diverged, diverged)] if diverged else ()
