"""Decides whether the first table after a title belongs to that title or to the next section."""

import re
from itertools import pairwise

from oracles.readers.table.headings import fits, is_message, is_sentence, share_a_word, splittings

_NOTHING = re.compile(
    r"(?i)^\W*(no|none|nothing|not|n/a|empty|zero)\b|\b(no|none|nothing|empty|skipped|0 [a-z]+s)\b"
    r"|\bnot (available|computed|requested|found|present)"
)
_RULE = re.compile(r"\s*([-=*_#~+])\1{3,}\s*")


def borrowing(title: str, between: list[str], row: str) -> tuple[str, str]:
    """Return a reason to refuse the table and a reason to check it. Usually both are empty.

    `between` are the lines from the title to the table's first row.
    """
    heading = _heading_at(between, row)
    above = [(i, line) for i, line in enumerate(between[:heading]) if re.search(r"\w", line)]
    above = [(i, line) for i, line in above if not is_message(line)]
    nothing = [i for i, line in above if _NOTHING.search(line) and "  " not in line.strip()]
    style, said = _style(title, between[:1]), ""
    for index, line in above:
        is_title = index not in nothing and (not index or not between[index - 1].strip(" -=*_#~+"))
        line_style = _style(line, between[index + 1 : index + 2])
        is_twin = line_style == style and _is_twin(title, line, bool(style))
        follows_nothing = bool(nothing) and nothing[0] < index
        if is_twin or (is_title and follows_nothing and line_style == style):
            return f"the section has no table; the next one is under {line.strip()!r:.80}", ""
        is_empty_table = any(_is_names(text) for i, text in above if i < index - 1)
        if (
            is_title and (follows_nothing or is_empty_table or (style and line_style == style))
        ) or (share_a_word(title, line) and _shared(title, line) >= 0.5):
            said = said or line
    said = said or (between[nothing[0]] if nothing else "")
    remedy = "if that is right, say where to end with until"
    return "", said and f"its table comes after {said.strip()!r:.80}; {remedy}"


def is_another_title(first: list[str], later: list[str]) -> bool:
    """Return whether each of two titles has a word that the other lacks. Numbers do not count."""
    one, other = (
        set(re.findall(r"[^\W\d]{3,}", " ".join(own).casefold())) for own in (first, later)
    )
    return bool(one - other and other - one)


def _heading_at(between: list[str], row: str) -> int:
    """Return the index at which the table's own heading, of one or more lines, begins."""
    index = len(between)
    while index and not re.search(r"\w", between[index - 1]):
        index -= 1
    end = index
    while index and re.search(r"\w", line := between[index - 1]):
        if is_sentence(line) or not (_is_names(line) or (index == end and fits(line, row))):
            break
        index -= 1
    return index


def _is_names(line: str) -> bool:
    return bool(re.search(r"\w\W*(\s{2,}|[\t,;|])\W*\w", line.strip()) and splittings(line))


def _style(title: str, below: list[str]) -> str:
    """Return a title's style: its underline character, and the marks before the title."""
    rule = _RULE.fullmatch(below[0]) if below else None
    marks = re.match(r"\s*([^\w\s]*)", title)
    return (rule[1] if rule else "") + (marks[1] if marks else "")


def _words(line: str) -> list[str]:
    return re.findall(r"[\w.]+", line.casefold())


def _is_twin(title: str, line: str, is_marked: bool) -> bool:
    """Return whether a line is another title of the same kind as `title`.

    Examples are "Load case 2" and "Load case 3", or two underlined titles that end in "Summary".
    """
    first, second = _words(title), _words(line)
    if len(first) < 2 or len(first) != len(second) or first == second:
        return False
    differing = sum(one != other for one, other in zip(first, second, strict=True))
    is_kind = first[-1] == second[-1] and first[-1].isalpha() and is_marked
    is_spaced_out = all(len(one + other) == 2 for one, other in pairwise(first))
    return not is_spaced_out and ((differing == 1 and first[0] == second[0]) or is_kind)


def _shared(title: str, line: str) -> float:
    first, second = set(_words(title)), set(_words(line))
    return len(first & second) / max(len(first), len(second), 1)
