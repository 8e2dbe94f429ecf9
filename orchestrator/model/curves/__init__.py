"""A GP of whole curves, and what it says of their norms."""
