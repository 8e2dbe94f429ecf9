"""The run directory: one SQLite file, which is the only state, and the lock on it."""
