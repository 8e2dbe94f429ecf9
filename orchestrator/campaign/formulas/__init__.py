"""The language of formulas, with its curves."""
