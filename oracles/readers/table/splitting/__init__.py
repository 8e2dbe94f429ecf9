"""Stage 2 splits a line into cells, by its separators or by its alignment."""
