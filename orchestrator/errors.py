"""The errors that reach users."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, directory or argument cannot be used. Nothing was changed."""


class CampaignError(RuntimeError):
    """The campaign cannot go on. What was stored is kept, and the run can be resumed."""


class Superseded(CampaignError):
    """Another driver has taken over the run, so the current driver must not write to it."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return advice for an unknown name: the closest known name, or else a list of known names."""
    by_folded = {name.casefold(): name for name in known}
    if close := get_close_matches(word.casefold(), by_folded, n=1):
        return f"did you mean {by_folded[close[0]]!r}?"
    return f"choose from {', '.join(list(by_folded.values())[:30])}"


class CannotWrite(OSError):
    """A file cannot be written. The message names the file and the cause in plain words."""
