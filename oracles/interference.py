"""Signs that a run which ended well was cut short from outside, so that its values are partial."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from oracles.outcome import AttemptError, Status
from oracles.spec import STDERR, STDOUT
from oracles.text import BLOCK, TextFile

STEP_CANCELLED = "Slurm cancelled its step"
DISK_FULL = "the disk was full while it ran, so its files may be cut short"
_CANCELLED = re.compile(r"\*\*\* (STEP|JOB) \S+ ON \S+ CANCELLED AT .*")
_PAGE = 4096


def check_steps(logs: Iterable[Path], before: Mapping[Path, list[int] | None]) -> None:
    """Raise AttemptError if the logs show that Slurm cancelled a step.

    A solver under `srun` may answer Slurm's signal by printing its iterate, and exit with 0.
    `before` has each file's time and size from before the step, so that older lines do not count.
    """
    for path in filter(Path.is_file, logs):
        file, (changed, size) = TextFile(path), before.get(path) or (0, 0)
        if changed == path.stat().st_mtime_ns:
            continue
        start = size if path.name in (STDOUT, STDERR) else 0
        for index in file.blocks[max(start // BLOCK - 1, 0) :]:
            if file.may_hold(index, [b" cancelled at "]):
                text = file.between(max(index * BLOCK - 200, start), (index + 2) * BLOCK)
                if said := _CANCELLED.search(text):
                    status = Status.TIMED_OUT if "TIME LIMIT" in said[0] else Status.LOST
                    raise AttemptError(status, f"{STEP_CANCELLED}: {said[0]:.300}")


def ends_with_a_page(path: Path) -> bool:
    """Return whether a file ends in mid-line at a page boundary, as a full disk would leave it."""
    file = TextFile(path)
    return bool(file.size and not file.size % _PAGE and file.unended_line())
