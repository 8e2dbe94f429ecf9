"""Designs that must hold as they are built, and not only as they are drawn."""
