"""How solvers spell a number: with a unit, a decimal comma, or as a part of a vector."""

import re

from oracles.numerals import parse_number


def unit_after(text: str) -> str:
    """Return the SI prefix, with any unit, that follows a number after one space."""
    found = re.match(
        r" (meg|[afpnuµμmkMGT]?(?:Hz|Pa|[Oo]hm|[FHVAWNJsmg])?)(?=\s|$)(?![ \t]+[-+=:.\d])", text
    )
    return found[1] if found else ""


def doubt_of_unit(number: str, unit: str) -> str:
    is_prefix = unit == "meg" or unit in set("afpnuµμk")
    return f"the suffix in '{number} {unit}' scales the number; have it printed without" * is_prefix


def components(cell: str) -> list[str]:
    inner = cell.strip()
    if inner[:1] in "([" or re.search(r",\s", inner):
        return re.findall(r"[^\s,;()\[\]]+", inner)
    return []


def plain_number(cell: str) -> str:
    """Return a cell with a point for its decimal comma.

    Raise ValueError if the comma could separate thousands, or if the cell holds a vector.
    """
    cell = cell.strip('"')
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
        raise ValueError(f"the comma in {cell!r} could be a decimal mark or part thousands")
    if len(components(cell)) > 1:
        raise ValueError(
            f"{cell!r:.80} has several components; add [0] to the column, as in U[0] or 2[0]"
        )
    return cell.replace(",", ".") if re.fullmatch(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?", cell) else cell


def number_or_none(cell: str) -> float | None:
    try:
        return parse_number(plain_number(cell))
    except ValueError:
        return None
