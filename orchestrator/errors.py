"""The errors that reach users."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, directory or argument cannot be used. Nothing was changed."""


class CampaignError(RuntimeError):
    """The campaign cannot go on. What was stored is kept, and the run can be resumed."""


class Superseded(CampaignError):
    """Another driver has the run now, so this one must not write to it."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones."""
    by_folded = {name.casefold(): name for name in known}
    if close := get_close_matches(word.casefold(), by_folded, n=1):
        return f"did you mean {by_folded[close[0]]!r}?"
    return f"choose from {', '.join(list(by_folded.values())[:30])}"


class CannotWrite(OSError):
    """Says in plain words which file, and why."""
