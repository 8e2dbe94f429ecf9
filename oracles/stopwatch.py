"""Measures running time, as opposed to wall-clock time."""

import math
import time

# A stopwatch is read at shorter intervals than this, in seconds, unless the process is suspended.
LONGEST_TICK = 2.0


class Stopwatch:
    """Leaves out the time for which this process was stopped, as by `scontrol suspend`."""

    def __init__(self, limit: float | None) -> None:
        self._left, self._last = limit or math.inf, time.monotonic()

    def left(self) -> float:
        tick = (now := time.monotonic()) - self._last
        self._left, self._last = self._left - (tick if tick < LONGEST_TICK else 0.1), now
        return self._left
