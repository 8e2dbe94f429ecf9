"""Stage 4 follows a table from row to row, and takes the cell of one column from each row."""
