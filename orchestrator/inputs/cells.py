"""The meaning of a table's cells: blanks, names and numbers with either decimal mark."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any

from oracles.numerals import finite_number, last_digit, parse_number

_BLANKS = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?"}
_BLANKS |= {"na", "n/a", "#n/a", "nan", "null", "none"}
# This table turns the minus sign and full-width characters into ASCII.
_PLAIN = {0x2212: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
# Most cells have this simple form.
_SIMPLE = re.compile(r"-?[0-9]{1,30}(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")
_NUMERIC = re.compile(r"[(+\-\u2212\s]*[.,]?\d[\d.,'\u2019\s]*([eEdD][+-]?\d+)?[)-]?")
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|/ \S+)$")
ROUNDOFF = 1e-7  # A number that has been through single precision is off by this share.
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"


class Uncomputed:
    """A workbook's formula that no spreadsheet has worked out."""

    def __str__(self) -> str:
        return "a formula with no stored value; open the workbook in a spreadsheet and save it"


def cell_text(cell: Any) -> str:
    """Return a cell's text without invisible characters or outer spaces.

    The apostrophe that guards against a spreadsheet formula in our exports is removed too.
    """
    if isinstance(cell, str) and cell.isascii() and "'" not in cell:
        return cell.strip()
    text = unicodedata.normalize("NFC", "" if cell is None else str(cell))
    text = re.sub("[\u200b\ufeff]", "", text).strip()
    return text[1:] if re.match(r"'[=+\-@']", text) else text


def folded(cell: Any) -> str:
    """Return a cell's text without the differences that a spreadsheet or a keyboard may make."""
    return re.sub(r"[\s_-]+", " ", cell_text(cell).translate(_PLAIN).casefold())


def uncommented(cell: Any) -> str:
    """Return a heading's first cell without the mark that hides it from a plotting program."""
    return re.sub(r"^([#%!]+|//)\s*", "", cell_text(cell))


def places_of(name: str, heading: Sequence[Any], others: Collection[str] = ()) -> list[int]:
    """Return the columns that match a name: exactly, else with a unit, else in any letter case.

    A heading that is exactly one of the `others` does not match `name`.
    """
    texts = [uncommented(cell) for cell in heading]
    spellings = [(name, list(map(cell_text, heading))), (name, texts)]
    texts = ["" if text in others else text for text in texts]
    spellings.append((name, [_UNIT.sub("", text) for text in texts]))
    spellings.append((folded(name), list(map(folded, texts))))
    spellings.append((folded(name), [folded(_UNIT.sub("", text)) for text in texts]))
    for wanted, spelled in spellings:
        if places := [place for place, text in enumerate(spelled) if text == wanted]:
            return places
    return []


def unit_of(heading: Any) -> str:
    found = _UNIT.search(cell_text(heading))
    return found[1].strip("()[]/ ") if found else ""


def is_blank(cell: Any) -> bool:
    return cell_text(cell).casefold() in _BLANKS


def looks_numeric(cell: Any) -> bool:
    return bool(_NUMERIC.fullmatch(cell_text(cell)))


def cell_number(cell: Any, decimal: str) -> float:
    if isinstance(cell, Uncomputed):
        raise ValueError(cell)
    if isinstance(cell, bool):
        raise ValueError(f"{str(cell).upper()} is not a number")
    if not isinstance(cell, str):
        return finite_number(cell)
    if cell.rstrip().endswith("%"):
        raise ValueError(f"{cell!r:.80} has a percent sign or format, so it could mean two numbers")
    if decimal == "." and _SIMPLE.fullmatch(cell):
        return float(cell)
    return parse_number(cell_digits(cell, decimal))


def cell_digits(cell: Any, decimal: str) -> str:
    """Return a cell's number as text that Python can read, with the digits that it shows."""
    if not isinstance(cell, str):
        return str(cell)
    text = cell_text(cell).translate(_PLAIN)
    if re.fullmatch(r"\(\d[\d.,]*\)", text):
        raise ValueError(f"{text} could be negative, or only uncertain; write it without brackets")
    if re.fullmatch(r"\d.*-", text):
        text = f"-{text[:-1]}"
    group = "," if decimal == "." else "."
    whole, mark, fraction = text.partition(decimal)
    if re.fullmatch(_GROUPED.format(f"[{group}'\u2019\\s]"), whole):
        whole = re.sub(r"[^\d+-]", "", whole)
    if group in whole:
        raise ValueError(f"{text!r:.80} is not a number with {decimal!r} as its decimal mark")
    return whole + (mark and ".") + fraction


def shows(cell: Any, value: float, decimal: str, most: float) -> bool:
    """Return whether a cell is this value, rounded to the cell's digits by no more than `most`."""
    with suppress(ValueError, TypeError):
        rounding = min(last_digit(cell_digits(cell, decimal)) / 2, most)
        return abs(cell_number(cell, decimal) - value) <= rounding + ROUNDOFF * abs(value)
    return False


def decimal_mark(cells: Iterable[tuple[int, Any]], usual: str | None, key: str) -> str:
    """Return the decimal mark that the cells prove, or else `usual`.

    Raises ValueError if the cells mix marks, or if they prove none and `usual` cannot settle a cell
    that could be read either way.
    """
    proofs: dict[str, str] = {}
    doubt = ""
    for line, cell in cells:
        if not isinstance(cell, str) or ("." not in cell and "," not in cell):
            continue
        if "." in proofs and _SIMPLE.fullmatch(cell):
            continue
        marks = [mark for mark in ".," if _reads(cell, mark)]
        if len(marks) == 1:
            proofs.setdefault(marks[0], f"{cell.strip()!r} on line {line}")
        elif marks and not doubt and not (usual and usual in cell):
            doubt = f"{cell.strip()!r} on line {line}"
    if len(proofs) == 2:
        raise ValueError(f"mixes decimal marks: {proofs['.']} and {proofs[',']}; use one of them")
    if doubt and not proofs:
        raise ValueError(f"{doubt} could be a fraction or thousands; set {key} to '.' or ','")
    return next(iter(proofs), usual or ".")


def _reads(cell: str, decimal: str) -> bool:
    try:
        cell_number(cell, decimal)
    except ValueError:
        return False
    return True
