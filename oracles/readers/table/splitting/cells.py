"""Splits one line of a table into cells."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

COMMENT = re.compile(r"\s*(?:[#%!]+|//)")
_BARS = str.maketrans("│┃║", "|||")
_NUMBER = re.compile(r"(?i)[+\-\u2212]?(\.?\d[\d.,edq+-]*|nan|inf(inity)?)|\*+")
# A value is what may stand in a number's place: also 2.4u, a date, a vector, or a word for "none".
_VALUE = re.compile(
    r"(?i)[(\[\s]*[+\-\u2212]?([.,]?\d|\*\*|(nan[qs]?|inf|infinity)\b)"
    r"|(-+|\*|\?+|#?n/?a|null|none|undefined|fail(ed)?|diverged|error|(ov|und)erflow)$"
)
_GROUP = r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\"[^\"]*\""
_WORD = re.compile(rf"(?:{_GROUP}|\S)+")
# ngspice prints a complex number as two, with a comma and a tab between them.
_COMPLEX_OR_WORD = re.compile(rf"[-+\d.eE]+,\s+[-+\d.eE]+(?!\S)|{_WORD.pattern}")
_FLOAT = r"\d*\.\d+(?:[eEdD][+-]\d\d)?"
_RUN_TOGETHER = re.compile(r"(?<=[\d.])(?=[+-]\d*\.\d)|(?<=[eEdD][+-]\d\d)(?=\d\.\d+[eEdD])")
_MERGED = re.compile(rf"(?!\d\d?\.\d\d?\.\d{{1,4}}$)[+-]?{_FLOAT}\.\d.*|.*(\d\*\*|\*\*[-\d]).*")
Span = tuple[int, int]
_remembered = lru_cache(maxsize=128)  # Several stages ask about the same line and its cells.


@_remembered
def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


@_remembered
def is_value(cell: str) -> bool:
    return bool(_VALUE.match(cell))


def is_merged(cell: str) -> bool:
    """Return whether two fixed-width fields have run together with no visible boundary."""
    return bool(_MERGED.fullmatch(cell))


@dataclass(frozen=True)
class Style:
    """One way to split a line. An empty separator stands for any white space."""

    separator: str = ""
    flat: bool = False  # A vector's components are cells of their own.

    @_remembered
    def split(self, line: str) -> list[str]:
        if self.flat:
            return re.sub(r"[()]", " ", line).split()
        if not self.separator:
            return [line[start:end] for start, end in spans(line)]
        if self.separator == "|":
            line = line.translate(_BARS).strip().removeprefix("|").removesuffix("|")
        if '"' not in line and re.search(r"[(\[]", line):
            cells = _split_outside_brackets(line, self.separator)
        else:
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                cells = line.split(self.separator)
        return [cell.strip() for cell in cells]


@_remembered
def spans(line: str) -> list[Span]:
    """Return the spans of the cells between white space, parting numbers that have run together."""
    found = []
    for word in _COMPLEX_OR_WORD.finditer(line):
        start = word.start()
        for part in _RUN_TOGETHER.split(word[0]) if is_number(word[0]) else [word[0]]:
            found.append((start, start + len(part)))
            start += len(part)
    return found


def words(line: str) -> list[Span]:
    return [word.span() for word in _WORD.finditer(line)]


@_remembered
def separators_in(line: str) -> list[str]:
    bare = re.sub(_GROUP, "", line.translate(_BARS))
    return [mark for mark in "|;,\t" if mark in bare]


def row_styles(line: str) -> list[Style]:
    """Return the ways in which a line could be split as a row, the likeliest first."""
    styles = []
    for mark in separators_in(line):
        cells = Style(mark).split(line)
        if mark == "\t" and all(cell and " " not in cell.strip() for cell in cells):
            continue  # Splitting at these tabs is the same as splitting at white space.
        # A comma between numbers that white space also parts is a decimal mark, or in a pair.
        if not any(len(part := cell.split()) > 1 and all(map(is_number, part)) for cell in cells):
            styles.append(Style(mark))
    if not any(style.separator in "|;" for style in styles):
        styles += [Style(), Style(flat=True)] if re.search(r"(?<!\w)\(", line) else [Style()]
    return styles


def are_units(first: Sequence[str], second: Sequence[str]) -> bool:
    """Return whether a row names the units of the next. A dimensionless quantity has the unit 1."""
    pairs = list(zip(first, second, strict=False))
    has_unit = any(
        re.search(r"[^\W\d]|%", one) and not is_number(one) and is_number(other)
        for one, other in pairs
    )
    return has_unit and all(cell == "1" or not is_number(cell) for cell in first)


def _split_outside_brackets(line: str, separator: str) -> list[str]:
    hidden = re.sub(_GROUP, lambda group: group[0].replace(separator, "\0"), line)
    return [cell.replace("\0", separator) for cell in hidden.split(separator)]
