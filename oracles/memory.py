"""Tells an out-of-memory kill by the kernel from any other kill of a process."""

import re
import signal
from contextlib import suppress
from pathlib import Path


class MemoryWatch:
    """Counts new out-of-memory kills in this control group, or else on this node."""

    def __init__(self) -> None:
        self._before = _kills()

    def ran_out(self, code: int) -> bool:
        """Return whether an exit code comes from an out-of-memory kill.

        A shell reports its child's death by a signal as 128 plus the signal's number.
        """
        return code in (-signal.SIGKILL, 128 + signal.SIGKILL) and _kills() > self._before


def _kills() -> int:
    counters = [Path("/proc/vmstat")]
    with suppress(OSError):
        if group := re.search(r"^0::/(.*)", Path("/proc/self/cgroup").read_text(), re.MULTILINE):
            counters.insert(0, Path("/sys/fs/cgroup", group[1], "memory.events"))
    for counter in counters:
        with suppress(OSError):
            if count := re.search(r"^oom_kill (\d+)", counter.read_text(), re.MULTILINE):
                return int(count[1])
    return 0
