"""Detects a file that ends in the middle of a number, as when its disk was full."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from oracles.readers.found import Found
from oracles.text import TextFile

EARLIER = 8  # This many earlier values show how the numbers are written.
_PARTS = re.compile(r"[+-]?(\d*)(?:\.(\d*))?(?:[eEdD][+-]?(\d*))?")


def checked_for_a_cut(last: Found, earlier: Sequence[str]) -> Found:
    """Return `last`, with a doubt if it looks cut short beside the `earlier` values.

    `last` ends the file, with no line end after it.
    """
    ending, *above = (_PARTS.fullmatch(text.strip()) for text in [last.text, *earlier])
    forms = {(len(m[2] or ""), len(m[3] or "")) if m else None for m in above}
    if not ending or len(forms) != 1 or not (form := forms.pop()):
        return last
    (decimals, exponent), digits = form, len(ending[2] or "")
    # Only a fixed format writes a zero at the end. Without one, %g may have left digits out.
    is_fixed = any(m and (m[2] or "").endswith("0") and decimals > 1 for m in above)
    if not (decimals or exponent):
        lengths = {len(m[1]) for m in above if m}
        is_cut, is_sure = (
            len(lengths) == 1 and len(ending[0].lstrip("+-")) < lengths.pop() - 1,
            False,
        )
    elif exponent:
        is_start = len(ending[1]) <= 1 and digits <= decimals and len(ending[3] or "") < exponent
        is_cut, is_sure = is_start and ending[1] != "0", is_fixed or 3 <= decimals < 14
        is_sure |= (
            ending[3] is not None and exponent == 2
        )  # An exponent that has begun is always written in full.
        is_cut |= is_start and is_fixed
    else:
        is_cut = ending[3] is None and digits < min(decimals, 10)
        is_sure = is_fixed or (len(above) > 2 and decimals - digits > 1 and decimals > 2)
    why = f"the file ends in {last.text!r}, cut short where others are like {earlier[-1]!r}"
    if is_cut and is_sure:
        return last._replace(doubt=last.doubt or why)
    return last._replace(caution=why) if is_cut and len(above) > 1 else last


def with_end_checked(candidates: Iterable[Found], file: TextFile) -> Iterator[Found]:
    """Return the candidates, of which the last has a doubt if the file's end has cut it."""
    unended = file.unended_line()
    return _last_checked(candidates, unended) if unended else iter(candidates)


def _last_checked(candidates: Iterable[Found], unended: str) -> Iterator[Found]:
    latest = deque[Found](maxlen=EARLIER + 1)
    for found in candidates:
        if latest:
            yield latest[-1]
        latest.append(found)
    if latest:
        last = latest.pop()
        is_at_end = last.context.endswith(unended) and unended.endswith(last.text.strip() or "\n")
        earlier = [found.text for found in latest if found.table == last.table]
        yield checked_for_a_cut(last, earlier) if is_at_end else last
