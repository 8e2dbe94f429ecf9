"""The status, the tables and the HTML report, which are all built from the store alone."""
