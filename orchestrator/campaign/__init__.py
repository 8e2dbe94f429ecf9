"""YAML and tables in, one validated immutable Campaign out."""
