"""Finds the sentence in which a solver says why it failed."""

import re
from collections.abc import Iterable
from pathlib import Path

from oracles.outcome import Status
from oracles.text import TextFile

SEARCHED_BYTES = 1 << 20  # This many bytes are searched at each end of a file.
MAX_LINES, MAX_LENGTH = 4, 400
_SURE = re.compile(
    r"\b(ERROR|FATAL|SEVERE)\b(?!S| +(NORM|ESTIM|TOL))|(?i:\b(error|fatal)\b ?[:!#]|fatal error"
    r"|^\W*(error|fatal)\b(?! +(norm|estim|tol))|error (in|on|at|while|reading)\b)"
    r"|^[\w.]*(Error|Exception)\b"
)
_LIKELY = re.compile(
    r"(?i)\b(abort|fail|cannot|can't|could not|unable|not converge|diverg|singular|too small"
    r"|not found|no such|invalid|denied|segmentation|out of memory|killed|bad_alloc)"
)
# The word "error" is harmless in a residual, a table's heading, or a count of zero errors.
_HARMLESS = re.compile(
    r"(?i)errors?\s*[:=]?\s*[-+]?(\d*\.\d+(e[-+]?\d+)?|\d+e[-+]?\d+|0)\s*($|,)"
    r"|\b(0|no) (error|fail)|\S\s{2,}error(\s{2,}|$)|^\W*warning"
)


def complaint_in(paths: Iterable[Path], status: Status) -> str:
    """Return the first error message with its continuation lines, or "" if there is none.

    A message that is only likely to be an error counts only for `failed` and `bad_output`, for
    which the solver is to blame.
    """
    texts = [_ends(path) for path in paths if path.is_file()]
    for pattern in (_SURE, _LIKELY) if status in (Status.FAILED, Status.BAD_OUTPUT) else (_SURE,):
        for lines in texts:
            at = [i for i, line in enumerate(lines) if pattern.search(line)]
            if at := [i for i in at if not _HARMLESS.search(lines[i])]:
                # A traceback ends with its cause; a solver's later errors follow from its first.
                is_traceback = any(line.startswith("Traceback") for line in lines[: at[-1]])
                return _message(lines[at[-1] if is_traceback or pattern is _LIKELY else at[0] :])
    return _last_line(texts[0]) if texts and status is Status.FAILED else ""


def _ends(path: Path) -> list[str]:
    file = TextFile(path)
    start = file.between(0, min(SEARCHED_BYTES, file.size))
    return (start + file.between(max(SEARCHED_BYTES, file.size - SEARCHED_BYTES), file.size)).split(
        "\n"
    )


def _message(lines: list[str]) -> str:
    def indent(line: str) -> int:
        return len(line) - len(line.lstrip())

    taken = lines[:1]
    for line in lines[1:MAX_LINES]:
        is_announced = re.search(r"(?i)(:|error\W*(\(.*\))?)\s*$", taken[-1])
        if not line.strip() or not (indent(line) > indent(lines[0]) or is_announced):
            break
        taken.append(line)
    return " ".join(" ".join(taken).split())[:MAX_LENGTH]


def _last_line(lines: list[str]) -> str:
    return next(
        (line.strip()[:MAX_LENGTH] for line in reversed(lines) if re.search(r"\w", line)), ""
    )
