"""Stage 1 finds the lines that hold the table, without page furniture and with records joined."""
