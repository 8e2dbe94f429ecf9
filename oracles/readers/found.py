"""What a reader finds, before one value is taken from it."""

from typing import NamedTuple


class Found(NamedTuple):
    text: str  # of the number
    line: int  # counted from 1
    context: str  # the whole line
    doubt: str = ""  # why it may not be used; this matters only if it is taken
    table: int = 0  # differs between cells that may not be of one quantity
    is_total: bool = False  # by its label, or by the sums in several of its columns
    is_set_off: bool = False  # by a rule, a blank line or a missing label, as a total would be
    is_labelled: bool = False
    is_blank: bool = False  # alignment shows that the row has no such cell
    caution: str = ""  # why a person should look at it, if it is taken
    layout: str = ""  # its table's heading and width, to compare with other runs'
    shifts_earlier: bool = False  # the rows above lack a cell that comes before the one sought
    unit: str = ""  # This follows the number after a space.
    is_reprinted: bool = False  # Its whole row was printed before, above some other lines.
