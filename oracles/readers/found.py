"""What a reader finds, before one value is taken from it."""

from typing import NamedTuple


class Found(NamedTuple):
    text: str  # of the number
    line: int  # counted from 1; 0 where it was not counted
    context: str  # the whole line
    doubt: str = ""  # why it may not be used; this matters only if it is taken
    table: int = 0  # differs between cells that may not be of one quantity
    is_total: bool = False
