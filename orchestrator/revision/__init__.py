"""Adapts a stored run to a changed campaign. Nothing that was paid for is ever deleted."""
