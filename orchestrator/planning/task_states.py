"""Where each task stands at each design."""

import numpy as np

from oracles.outcome import Status
from orchestrator.arrays import Mask
from orchestrator.campaign.evaluations.twins import Twins

Cell = tuple[int, int]  # A cell is a design's row and a task's index.
_PENDING, _FAILED, _PRUNED, _READY = _KINDS = range(4)


class TaskStates:
    """A job marks its own design, and that design's twins share the mark.

    Masks are (designs, tasks), or (tasks,) at one row.
    """

    def __init__(self, twins: Twins, tasks: int) -> None:
        self._twins, self._rows = twins, 0
        self._marks = np.zeros((len(_KINDS), 0, tasks), dtype=bool)

    def add_row(self) -> None:
        if self._rows == self._marks.shape[1]:
            self._marks = np.pad(self._marks, ((0, 0), (0, max(self._rows, 16)), (0, 0)))
        self._rows += 1

    @property
    def pending(self) -> Mask:
        return self._twins.spread(self._own(_PENDING))

    @property
    def failed(self) -> Mask:
        return self._twins.spread(self._own(_FAILED))

    @property
    def lost(self) -> Mask:
        """A task is lost at a design if it has failed or was pruned there."""
        return self.failed | self._own(_PRUNED)

    @property
    def ready(self) -> Mask:
        """A task is ready if other tasks need it, and its results and files are there for them."""
        return self._twins.spread(self._own(_READY))

    def pending_at(self, row: int) -> Mask:
        return self._twins.at(row, self._own(_PENDING))

    def failed_at(self, row: int) -> Mask:
        return self._twins.at(row, self._own(_FAILED))

    def lost_at(self, row: int) -> Mask:
        return np.asarray(self.failed_at(row) | self._marks[_PRUNED, row])

    def ready_at(self, row: int) -> Mask:
        return self._twins.at(row, self._own(_READY))

    def has_open_job(self, cell: Cell) -> bool:
        return bool(self._marks[_PENDING, *cell])

    def note_status(self, cell: Cell, status: Status) -> None:
        """Record the status of the cell's latest job."""
        found = status.is_open, status.is_failure, status is Status.PRUNED
        self._marks[[_PENDING, _FAILED, _PRUNED], *cell] = found

    def set_ready(self, cell: Cell, is_ready: bool) -> None:
        self._marks[_READY, *cell] = is_ready

    def _own(self, kind: int) -> Mask:
        return self._marks[kind, : self._rows]
