"""Reads a column of a solver's table, in four stages.

1. `finding` gives the lines between `after` and `until`, without page headers.
2. `splitting` divides a line into cells.
3. `headings` matches the column's name with one place among those cells.
4. `columns` follows the rows, and gives the cell at that place in each.

No stage guesses. A cell that could be read in two ways carries a doubt, which fails the job if the
reader's `take` or `row` uses that cell. `column.py` puts the stages together.
"""
