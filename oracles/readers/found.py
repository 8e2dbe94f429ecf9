"""What a reader finds, before one value is taken from it."""

from typing import NamedTuple


class Found(NamedTuple):
    text: str  # This is the number as it was printed.
    line: int  # Lines are counted from 1.
    context: str  # The context is the whole line.
    # A doubt says why the value may not be used. It matters only if the value is taken.
    doubt: str = ""
    table: int = 0  # This number differs between cells that may not hold the same quantity.
    # The row's label, or the sums in several of its columns, show that it is a total.
    is_total: bool = False
    # A rule, a blank line or a missing label sets the row off, as it would a total.
    is_set_off: bool = False
    is_labelled: bool = False
    is_blank: bool = False  # Alignment shows that the row has no cell in this column.
    caution: str = ""  # A caution says why a person should check the value, if it is taken.
    layout: str = ""  # The layout is the table's heading and width, to compare with other runs.
    shifts_earlier: bool = False  # The rows above lack a cell that comes before the wanted cell.
    unit: str = ""  # The unit follows the number after a space.
    is_reprinted: bool = False  # The whole row was printed before, above some other lines.
