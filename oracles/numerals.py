"""Numbers as simulators print them."""

import math
import re
from typing import Any

# Fortran drops the letter when the exponent has three digits: 1.5-102.
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:\.\d*)?|\.\d+))"
    r"(?:[edq](?P<exponent>[+-]?\d+)|(?P<bare>[+-]\d{3}))?",
    re.IGNORECASE | re.ASCII,
)
_USUAL = re.compile(r"-?\d{1,30}(?:\.\d*)?(?:[eE][+-]?\d\d?)?", re.ASCII)


def parse_number(text: str) -> float:
    """Read a finite number in C or Fortran notation, or raise ValueError."""
    if _USUAL.fullmatch(text):
        return float(text)
    match = _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if not match or (match["bare"] and "." not in match["digits"]):
        raise ValueError(f"{text!r:.80} is not a finite number")
    value = float(f"{match['digits']}e{match['exponent'] or match['bare'] or 0}")
    if not math.isfinite(value):
        raise ValueError(f"{text!r:.80} is too large")
    return value


def finite_number(value: Any) -> float:
    """Convert a Python, NumPy or torch scalar to a finite float. Text is refused as a mistake."""
    kind = getattr(getattr(value, "dtype", None), "kind", "f")
    if isinstance(value, str | bytes) or kind in "SU":
        raise ValueError(f"{value!r:.80} is text, not a number")
    # A masked value would convert to the number under its mask, and a time to a count of unnamed
    # units.
    if kind in "mM" or (hasattr(value, "recordmask") and value.mask.any()):
        raise ValueError(f"{value!r:.80} is masked, or is a time; it is not a number")
    try:
        number = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{value!r:.80} is not a finite number")
    return number


def last_digit(text: str) -> float:
    """Return the value of one unit in the last printed place: 0.01 for 2.40, 100 for 2.4e3."""
    match = _NUMBER.search(text.replace(",", "."))
    if not match:
        return 0.0
    exponent = int(match["exponent"] or match["bare"] or 0) - len(match["digits"].partition(".")[2])
    return 10.0 ** min(max(exponent, -300), 300)
