"""Designs as arrays, in the form that formulas take."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oracles.templates import as_text

Columns = dict[str, Any]  # an array (designs, 1) for each variable and property


def is_numeric(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) for value in values)


def as_array(values: Sequence[Any]) -> Any:
    """Of floats, or else of text."""
    if is_numeric(values):
        return np.array(values, dtype=float)
    return np.array(list(map(as_text, values)), dtype=object)
