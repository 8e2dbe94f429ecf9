"""The readers of YAML and tables, which name the file and line in every message."""
