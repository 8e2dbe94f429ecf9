"""A Snapshot in, a Proposal out."""
