"""The report as a live page. Nothing here writes to a run."""
