"""Where each task stands at each design."""

import numpy as np

from oracles.outcome import Status
from orchestrator.arrays import Mask
from orchestrator.campaign.twins import Twins

Cell = tuple[int, int]  # a design's row, and a task
_PENDING, _FAILED, _PRUNED, _DONE, _READY, _PRIVATE = _KINDS = range(6)


class TaskStates:
    """A job marks its own design. Its twins share the mark, unless the job is private, which one
    from before an edit is. Masks are (designs, tasks), or (tasks,) at one row.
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
        return self._twins.spread(self._own(_FAILED), self._own(_PRIVATE))

    @property
    def lost(self) -> Mask:
        """Failed or pruned."""
        return self.failed | self._own(_PRUNED)

    @property
    def ready(self) -> Mask:
        """Tasks that others need, and whose results and files are there for them."""
        return self._twins.spread(self._own(_READY), self._own(_PRIVATE))

    def pending_at(self, row: int) -> Mask:
        return self._twins.at(row, self._own(_PENDING))

    def lost_at(self, row: int) -> Mask:
        failed = self._twins.at(row, self._own(_FAILED), self._own(_PRIVATE))
        return np.asarray(failed | self._marks[_PRUNED, row])

    def ready_at(self, row: int) -> Mask:
        return self._twins.at(row, self._own(_READY), self._own(_PRIVATE))

    def has_open_job(self, cell: Cell) -> bool:
        return bool(self._marks[_PENDING, *cell])

    def has_run(self, cell: Cell) -> bool:
        return bool(self._marks[_DONE, *cell])

    def is_private(self, cell: Cell) -> bool:
        return bool(self._marks[_PRIVATE, *cell])

    def note_status(self, cell: Cell, status: Status) -> None:
        """Of the cell's latest job."""
        found = status.is_open, status.is_failure, status is Status.PRUNED
        self._marks[[_PENDING, _FAILED, _PRUNED], *cell] = found

    def note_run(self, cell: Cell) -> None:
        self._marks[_DONE, *cell] = True

    def set_ready(self, cell: Cell, is_ready: bool) -> None:
        self._marks[_READY, *cell] = is_ready

    def set_private(self, cell: Cell, is_private: bool) -> None:
        self._marks[_PRIVATE, *cell] = is_private

    def reset(self, cell: Cell, has_failed: bool, is_private: bool) -> None:
        """Forgets the cell's finished jobs. An open one stays."""
        self._marks[[_PRUNED, _DONE, _READY], *cell] = False
        self._marks[[_FAILED, _PRIVATE], *cell] = has_failed, is_private

    def _own(self, kind: int) -> Mask:
        return self._marks[kind, : self._rows]
