"""Designs as arrays, in the form that formulas take."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oracles.templates import as_text

Columns = dict[str, Any]  # Each variable and property has an array (designs, 1).


def is_numeric(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) for value in values)


def as_array(values: Sequence[Any]) -> Any:
    """Return an array of floats if all values are numbers, or else an array of text."""
    if is_numeric(values):
        return np.array(values, dtype=float)
    return np.array(list(map(as_text, values)), dtype=object)
