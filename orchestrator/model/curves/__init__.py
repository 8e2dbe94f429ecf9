"""A GP of whole curves, and its predictions of the curves' norms."""
