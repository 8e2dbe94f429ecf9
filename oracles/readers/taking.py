"""Takes one value from a reader's matches or rows."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from oracles.numerals import finite_number, last_digit, parse_number
from oracles.readers.found import Found
from oracles.readers.spellings import plain_number
from oracles.spec import Reader

_RANKS: dict[str, Callable[[float], float]] = {"min": lambda v: -v, "max": float, "absmax": abs}
_SHIFTED = "the first rows lack a cell that later ones have; give the column's heading"
_TOTAL = "this row looks like a total of the others; end before it with until, or use regex"


def take(reader: Reader, candidates: Iterable[Found]) -> tuple[float, Found]:
    """Return the value and its candidate, which for a sum or a mean is the last candidate."""
    if reader.take not in (None, "first", "last"):
        return _combine(reader, candidates)
    row, rows = 1 if reader.take == "first" else reader.row, _filled(candidates)
    found = deque(rows, maxlen=-row) if row < 0 else deque(islice(rows, row), row)
    if len(found) < abs(row):
        raise ValueError(_nothing(reader, row))
    for passed in found:  # A row in doubt would spoil the count.
        if passed.doubt:
            number_of(reader, passed)
    taken = found[0 if row < 0 else -1]
    later = islice(rows, 20) if row > 0 and reader.column else list(found)[1:] * (row < 0)
    if any(further.shifts_earlier for further in later):
        taken = taken._replace(doubt=_SHIFTED)
    if row == -1 and taken.is_set_off and taken.is_labelled and not taken.is_total:
        taken = taken._replace(caution=taken.caution or "the last row stands apart from the others")
    return number_of(reader, taken), taken


def _filled(candidates: Iterable[Found]) -> Iterator[Found]:
    """Yield the cells that are not blank, with a caution on a cell that precedes a blank cell."""
    held: Found | None = None
    for found in candidates:
        if not found.is_blank:
            yield from filter(None, [held])
            held = found
        elif held:
            held = held._replace(caution=f"the row on line {found.line} has no such cell")
    yield from filter(None, [held])


class _Tally:
    """Running figures of a column, in constant memory."""

    def __init__(self, take: str) -> None:
        self._take, self._rank, self._best = take, _RANKS.get(take), -math.inf
        self._parts, self.count = list[float](), 0
        self.taken: Found | None = None

    def add(self, value: float, found: Found) -> None:
        self.count += 1
        if self._rank is None:
            self._parts.append(value)
            self.taken = found
            if len(self._parts) > 1000:
                self._parts = [math.fsum(self._parts)]
        elif self._rank(value) > self._best:
            self._best, self.taken = self._rank(value), found

    @property
    def value(self) -> float:
        if self._rank is not None:
            return -self._best if self._take == "min" else self._best
        return finite_number(sum(self._parts) / (self.count if self._take == "mean" else 1))

    @property
    def is_additive(self) -> bool:
        return self._rank is None

    def would_change(self, value: float) -> bool:
        return self._rank is None or self._rank(value) > self._best


def _combine(reader: Reader, candidates: Iterable[Found]) -> tuple[float, Found]:
    tally, caution, table = _Tally(reader.take or ""), "", None
    subtotal, parts, suspect, first_total = 0.0, 0, None, None
    for found in candidates:
        if table is not None and found.table != table:
            found = found._replace(doubt="another table begins; choose one with after")
        elif found.shifts_earlier:
            found = found._replace(doubt=_SHIFTED)
        elif found.is_reprinted and tally.is_additive:
            found = found._replace(doubt="this row is printed again; choose one table with after")
        elif tally.taken and found.unit != tally.taken.unit and found.unit and tally.taken.unit:
            found = found._replace(
                doubt=f"its unit is {found.unit}, and an earlier one {tally.taken.unit}"
            )
        table, suspect = found.table, None
        if found.is_blank and not found.doubt:
            continue
        value = number_of(reader, found)
        is_sum = (found.is_set_off or found.is_labelled) and _is_sum(found, value, subtotal, parts)
        if (
            tally.count
            and (found.is_total or found.is_set_off or is_sum)
            and tally.would_change(value)
        ):
            if found.is_total or (is_sum and found.is_set_off and parts > 1):
                number_of(reader, found._replace(doubt=_TOTAL))
            # Only the last row is tested for being a sum, since 1, 2 and 3 also add up.
            if is_sum and (found.is_set_off or parts > 1):
                is_sure = found.is_set_off or len(re.sub(r"\D", "", found.text).strip("0")) > 2
                suspect = found._replace(doubt=_TOTAL * is_sure)
            elif found.is_set_off and found.is_labelled:
                suspect = found
        elif found.is_total and not tally.count:
            first_total = found
        if found.caution and not caution and tally.would_change(value):
            caution = found.caution
        subtotal, parts = subtotal + value, parts + bool(value)
        tally.add(value, found)
    if tally.taken is None:
        raise ValueError(_nothing(reader, 1))
    if first_total and tally.count > 2 and (tally.is_additive or tally.taken is first_total):
        raise ValueError(
            f"{reader.file}:{first_total.line}: the first row is called a total; use row or regex"
        )
    if suspect:
        number_of(reader, suspect)
        caution = f"the last row, on line {suspect.line}, may be a total; if so, end with until"
    return tally.value, tally.taken._replace(caution=caution)


def _is_sum(found: Found, value: float, subtotal: float, parts: int) -> bool:
    """Return whether a value equals the subtotal, to within the rounding of the printed digits."""
    slack = (parts + 1) * last_digit(found.text) / 2 * ("." in found.text)
    return bool(parts) and abs(value - subtotal) <= min(slack, abs(value) / 50) + 1e-12 * abs(value)


def number_of(reader: Reader, found: Found) -> float:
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
        raise ValueError(f"{reader.file}:{found.line}: {error}") from None


def _nothing(reader: Reader, row: int) -> str:
    where = f" after {reader.after}" if reader.after else ""
    where += f" before {reader.until}" if reader.until else ""
    if reader.regex is not None:
        return f"nothing in {reader.file} matches {reader.regex}{where}"
    return f"{reader.file} has no row {row} of numbers{where}"
