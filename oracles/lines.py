"""The line that carries reports out of a running attempt, and a request to halt into it."""

import json
import math
import os
from contextlib import suppress
from pathlib import Path

from oracles.outcome import Report

STEP = 0.02  # The reports that are kept lie this share of a run apart.
NEWS, HALT = "news.json", "halt"


class Line:
    def __init__(self) -> None:
        self._kept: list[Report] = []
        self._latest: list[Report] = []
        self._is_halted = False
        # While the attempt waits for its units, this names a unit and its holder.
        self.waits_for = ""
        # A withdrawn attempt that still waits for its units must not start.
        self.is_withdrawn = False

    @property
    def trace(self) -> list[Report]:
        """The trace is a bounded number of reports, and ends with the latest report."""
        return self._kept + self._latest

    def post(self, share: float | None, values: dict[str, float]) -> None:
        last = (self._kept[-1][0] or 0) if self._kept else -math.inf
        if share is not None and values and share >= last + STEP - 1e-9:
            self._kept, self._latest = [*self._kept, (share, values)], []
        else:
            self._latest = [(share, values)]

    def halt(self) -> None:
        self._is_halted = True

    @property
    def is_halted(self) -> bool:
        return self._is_halted


class FileLine(Line):
    """A line that works through a folder which both ends see, as a batch job needs."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder

    def post(self, share: float | None, values: dict[str, float]) -> None:
        super().post(share, values)
        with suppress(OSError):
            (self._folder / f"{NEWS}.new").write_text(json.dumps(self.trace))
            os.replace(self._folder / f"{NEWS}.new", self._folder / NEWS)

    def news(self) -> list[Report]:
        """Return the reports that the other end has posted."""
        with suppress(OSError, ValueError):
            return [
                (share, values) for share, values in json.loads((self._folder / NEWS).read_text())
            ]
        return []

    def halt(self) -> None:
        with suppress(OSError):
            (self._folder / HALT).touch()

    @property
    def is_halted(self) -> bool:
        with suppress(OSError):  # Listing the folder clears NFS's cache of missing names.
            return HALT in os.listdir(self._folder)
        return False
