"""Status, tables and the HTML report, from the store alone."""
