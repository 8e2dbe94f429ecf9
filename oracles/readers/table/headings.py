"""Stage 3 matches the names in a heading with the cells of a row, where that is certain."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, dropwhile, pairwise

from oracles.readers.table.splitting.alignment import is_padded, overlap
from oracles.readers.table.splitting.cells import (
    COMMENT,
    Span,
    Style,
    is_number,
    is_value,
    row_styles,
    separators_in,
    spans,
    words,
)

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}|\s/\s?\S+)$")
_ALARM = re.compile(r"(?i)\W*(warn(ing)?|note|notice|info|debug|error|caution)\b(\s*[:!\]]|\s+-|$)")
_GRAMMAR = re.compile(
    r"\b(?i:of|the|from|to|is|are|was|were|not|has|have|been|with|after|this|and|for|here)\b"
    r"|\s(at|in|on)\s\w{3}|^\W*[A-Za-z]{4,}ing [a-z]|\s[a-z]{3,}[^e\W]ed\W*$|[a-z]{4}[.!]$|\.\.\."
)


def is_message(line: str) -> bool:
    return bool(_ALARM.match(line) or re.match(r"\W*(WARN|ERROR|NOTE|INFO)(ING)?\s+[a-z]", line))


def is_sentence(line: str) -> bool:
    """Return whether a line is a message, or single-spaced prose with words that no heading has."""
    text = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", uncommented(line).strip())
    spaced = re.search(r"\s\s|\t|[|;]|,\S", line.strip(" \t#%!"))
    return is_message(line) or (not spaced and bool(_GRAMMAR.search(text)))


def share_a_word(first: str, second: str) -> bool:
    def names(line: str) -> set[str]:
        return set(re.findall(r"\w+", re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", line).casefold()))

    return bool(names(first) & names(second))


def splittings(line: str) -> list[list[str]]:
    """Return every way in which a line of words could be split into column names."""
    line = uncommented(line)
    # Fluent writes its headings this way.
    if listed := re.fullmatch(r'\s*\((("[^"]*"\s*)+)\)\s*', line):
        return [re.findall(r'"([^"]*)"', listed[1])]
    found = [Style(mark).split(line) for mark in separators_in(line) if mark != "\t"]
    if not found or _has_norms(line):
        single = [line[start:end] for start, end in words(line)]
        units = _joined(single, lambda word: bool(_UNIT.fullmatch(f" {word}")))
        found += [
            Style("\t").split(line.strip(" ")) if "\t" in line else [],
            re.split(r"\s{2,}|\t", line.strip()),
            units,
            # A repeated word joins the word before it, as in "Top Xtr Bot Xtr".
            _joined(units, lambda word: units.count(word) > 1),
            Style(flat=True).split(line) if re.search(r"(^|\s)\(\w+( \w+)+\)", line) else [],
        ]
    if label := re.match(r"\s*\w+\s*[:=]\s*(?=\S)", line):
        found += splittings(line[label.end() :])
    return [[name.strip("\"' ") for name in names] for names in found if _is_words(names)]


def _has_norms(line: str) -> bool:
    """Return whether a line's only bars are around names, as in |grad| or ||d||."""
    rest = re.sub(r"(?<!\S)\|+[^\s|]+\|+(?!\S)", "", line)
    return rest != line and not separators_in(rest.replace("\t", " "))


def fits(heading: str, row: str) -> bool:
    """Return whether a line could be a heading over this row, whatever its names are."""
    counts = {len(_trimmed(names)) for names in splittings(heading)}
    return any(len(_trimmed(style.split(row))) in counts for style in _styles(heading, row))


@dataclass(frozen=True)
class Column:
    """A name, and how closely a heading must agree with it."""

    name: str
    any_case: bool = False
    any_unit: bool = False
    in_prose: bool = False  # The name also counts in a heading that reads like a sentence.

    def is_called(self, cell: str) -> bool:
        cell = _UNIT.sub("", cell) if self.any_unit else cell
        return self._folded(cell) == self._folded(self.name)

    def is_in(self, line: str) -> bool:
        if self._folded(self.name.split(" ")[0]) not in self._folded(line):
            return False
        names = splittings(line)
        return any(map(self.is_called, chain(*names))) or bool(names and self.spans_in(line))

    def spans_in(self, line: str) -> list[Span]:
        if set(separators_in(line)) - {"\t"} and not _has_norms(line):
            return []
        text = r"\s+".join(map(re.escape, self.name.split()))
        unit = r"(\s*(\([^()]*\)|\[[^\[\]]*\]))?" if self.any_unit else r"(?! [(\[])"
        matches = re.finditer(
            rf"(?<!\S){text}{unit}(?!\S)", uncommented(line), re.IGNORECASE * self.any_case
        )
        return [match.span() for match in matches]

    def _folded(self, text: str) -> str:
        text = " ".join(text.split())
        return text.casefold() if self.any_case else text


@dataclass(frozen=True)
class Place:
    """A column's place in rows of one shape. A repeated name has several positions."""

    style: Style
    width: int
    positions: tuple[int, ...]
    is_counted: bool = False  # The user gave the column by its number.


def place_of(column: Column, heading: str, row: str) -> Place:
    """Return a column's place in a row, by counting the names or else by their alignment.

    Raise ValueError unless there is exactly one answer.
    """
    pairs = [
        (style, names)
        for style in _styles(heading, row)
        for names in splittings(heading)
        if _has_a_cell_for_each(names, style.split(row))
    ]
    places = [
        Place(style, len(names), at)
        for style, names in pairs
        if (at := tuple(i for i, name in enumerate(names) if column.is_called(name)))
    ]
    if any(not style.flat for style, _ in pairs):
        # A vector's parts count as cells only where the heading names them.
        has_parts = re.search(r"(^|\s)\(\w+( \w+)+\)", heading)
        places = [place for place in places if not place.style.flat] or places * bool(has_parts)
        pairs = [(style, names) for style, names in pairs if not style.flat]
    is_plain = any(" " not in "".join(names) for _, names in pairs)
    if (under := _under_wide_gaps(column, heading, row)) is not None:
        places = [Place(Style(), len(Style().split(row)), (under,))]
    elif not is_plain and (aligned := _aligned(column, heading, row)) is not None:
        places.append(Place(Style(), len(Style().split(row)), (aligned,)))
    elif not pairs and (first := _leading(column, heading, row)):
        places.append(first)
    answers = {
        (place.style.split(row) + [""] * place.width)[place.positions[0]] for place in places
    }
    if len(answers) == 1:
        return places[0]
    readings = f", as it could be {' or '.join(sorted(answers))}" if answers else ""
    raise ValueError(
        f"cannot tell which cell of {row.strip()!r:.120} is under {column.name!r} in "
        f"{heading.strip()!r:.120}{readings}; give the column's number, or use regex"
    )


def _styles(heading: str, row: str) -> list[Style]:
    shared = [
        mark for mark in separators_in(heading) if mark != "\t" and mark in separators_in(row)
    ]
    if shared and Style(shared[0]) in row_styles(row):
        return [Style(shared[0])]
    return row_styles(row)


def _has_a_cell_for_each(names: list[str], cells: list[str]) -> bool:
    """Return whether each name has a cell. A remark may follow if all those cells are values."""
    count, extra = len(_trimmed(names)), _trimmed(cells)[len(_trimmed(names)) :]
    remark = bool(extra) and not is_value(extra[0].replace("*", "x"))
    return len(cells) >= count and (not extra or (remark and all(map(is_value, cells[:count]))))


def _aligned(column: Column, heading: str, row: str) -> int | None:
    """Return the index of the cell under the name, in a table that is padded to fixed widths."""
    named = column.spans_in(heading)
    if len(named) != 1 or "\t" in heading + row or "  " not in row.strip() or "," in row:
        return None
    heads, cells = words(uncommented(heading)), spans(row)

    def under(head: Span) -> list[int]:
        return [i for i, cell in enumerate(cells) if cell[0] < head[1] and head[0] < cell[1]]

    if any(len(under(head)) > 1 for head in heads) or len(under(named[0])) != 1:
        return None
    for index, (start, end) in enumerate(cells):
        over = [head for head in heads if under(head) == [index]]
        if not over:
            if heads[0][0] < start < heads[-1][1]:
                return None
            continue
        if any(after[0] - before[1] > 1 for before, after in pairwise(over)):
            return None
        # Words a single space apart are one name, unless the next has a cell of its own.
        left, right = over[0][0], over[-1][1]
        while spare := [
            h for h in heads if not under(h) and (h[0] - right == 1 or left - h[1] == 1)
        ]:
            left, right = min(left, spare[0][0]), max(right, spare[-1][1])
        if min(abs(left - start), abs(right - end), abs(left + right - start - end) // 2) > 1:
            return None
    return under(named[0])[0]


def _under_wide_gaps(column: Column, heading: str, row: str) -> int | None:
    """Return the index of the cell under the name, in a heading with wide gaps between names.

    A name of several words may stand over a single cell. Its words must then not be counted as
    names, even if the row has as many cells.
    """
    names = [m.span() for m in re.finditer(r"\S+( \S+)*", uncommented(heading))]
    named, cells = column.spans_in(heading), spans(row)
    if len(named) != 1 or named[0] not in names or "\t" in heading + row or "," in row:
        return None
    under = [[i for i, cell in enumerate(cells) if overlap(cell, name)] for name in names]
    cell = under[names.index(named[0])]
    # The first names may be over cells that are blank, or so short as to miss them.
    rest = list(dropwhile(lambda covered: not covered, under))
    is_one_each = (
        all(len(covered) == 1 for covered in rest) and len({*chain(*rest)}) == len(rest) > 2
    )
    phrases = [covered for (a, b), covered in zip(names, under, strict=True) if " " in heading[a:b]]
    is_sure = is_one_each and any(phrases) and len(rest) >= len(names) - 2 and is_padded(row)
    return cell[0] if cell and is_sure else None


def _leading(column: Column, heading: str, row: str) -> Place | None:
    """Return the first cell's place if the name begins a heading with more words than cells."""
    cells, heads = Style().split(row), words(uncommented(heading))
    starts = [start for start, _ in column.spans_in(heading)]
    is_first = (
        starts == [heads[0][0]] and not is_sentence(heading) and row_styles(row)[:1] == [Style()]
    )
    return Place(Style(), len(cells), (0,)) if is_first and 1 < len(cells) < len(heads) else None


def uncommented(line: str) -> str:
    """Return the line with spaces in place of its comment mark, so that no column moves."""
    mark = COMMENT.match(line)
    return " " * mark.end() + line[mark.end() :] if mark else line


def _joined(parts: list[str], belongs_to_previous: Callable[[str], bool]) -> list[str]:
    names = parts[:1]
    for part in parts[1:]:
        if belongs_to_previous(part):
            names[-1] += f" {part}"
        else:
            names.append(part)
    return names


def _is_words(names: list[str]) -> bool:
    numbers = [name for name in names if is_number(name)]
    return any(re.search(r"[^\W\d]", name) for name in names) and not numbers


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells
