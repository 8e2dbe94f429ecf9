"""YAML and tables in, with the file and line in every message."""
