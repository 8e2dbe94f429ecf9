"""The line between a running attempt and whoever follows it: reports out, and a halt in."""

import json
import math
import os
from contextlib import suppress
from pathlib import Path

from oracles.outcome import Report

STEP = 0.02  # of a run, between the reports that are kept
NEWS, HALT = "news.json", "halt"


class Line:
    def __init__(self) -> None:
        self._kept: list[Report] = []
        self._latest: list[Report] = []
        self._is_halted = False
        self.waits_for = ""  # Until it has its units, this names one and its holder.
        self.is_withdrawn = False  # If it still waits for its units, it is not to start.

    @property
    def trace(self) -> list[Report]:
        """A bounded number of reports, ending with the latest."""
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
    """Through a folder that both ends see, as for a batch job."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder

    def post(self, share: float | None, values: dict[str, float]) -> None:
        super().post(share, values)
        with suppress(OSError):
            (self._folder / f"{NEWS}.new").write_text(json.dumps(self.trace))
            os.replace(self._folder / f"{NEWS}.new", self._folder / NEWS)

    def news(self) -> list[Report]:
        """What the other end has posted."""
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
        with suppress(OSError):  # listing makes NFS forget that it has found the name missing
            return HALT in os.listdir(self._folder)
        return False
