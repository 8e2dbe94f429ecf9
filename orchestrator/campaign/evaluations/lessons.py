"""The results that only teach, carried over to today's oracles for the model."""

from collections import defaultdict

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.evaluations.measurements import Measurements
from orchestrator.campaign.evaluations.records import History

MIN_PAIRS_FOR_A_LINE = 4
MAX_MISFIT = 0.5  # A source is dropped if it misses today's values by this share of their spread.


class Lessons:
    """Each earlier state of the campaign is a source, whose values may be off by a scale or shift.

    The designs that have been run again show how far, so a slip of units still teaches the shape.
    """

    def __init__(self, history: History) -> None:
        self._quantities = history.campaign.tasks.quantities
        sources: dict[str, Measurements] = defaultdict(lambda: self._empty(history))
        self.partial = self._empty(history)  # These values are of jobs that lack another output.
        for job in (job for job in history.jobs if job.taught):
            if not job.before_edit:
                self.partial.record(job.design - 1, job.task, job.taught, is_run=False)
                continue
            # The jobs of one source have been through the same changes.
            source = str([change for change, _ in job.basis.changes] if job.basis else "")
            sources[source].record(job.design - 1, job.task, job.taught, is_run=False)
        self._sources = [source.values for source in sources.values()]

    @staticmethod
    def _empty(history: History) -> Measurements:
        found = Measurements(history.campaign)
        for design in history.designs:
            found.add_design(design.x)
        return found

    def estimates(self, values: Floats, only_checked: bool = False) -> Floats:
        """Return what the sources say of each cell that `values` lacks, and NaN elsewhere.

        With `only_checked`, a source says nothing until one of its designs has been run again.
        """
        found = np.full(values.shape, np.nan)
        for source in self._sources:
            for quantity in self._quantities.values():
                width = quantity.real.stop - quantity.real.start
                for start in range(quantity.columns.start, quantity.columns.stop, width):
                    cells = slice(len(source)), slice(start, start + width)
                    carried = _carried_over(source[cells], values[cells], only_checked)
                    np.copyto(found[cells], carried, where=np.isfinite(carried))
        np.copyto(found, self.partial.values, where=np.isfinite(self.partial.values))
        return np.where(np.isnan(values), found, np.nan)

    def filled(self, values: Floats, only_checked: bool = False) -> Floats:
        """Return the values, with the estimates in their gaps."""
        return np.where(np.isnan(values), self.estimates(values, only_checked), values)


def _carried_over(old: Floats, new: Floats, only_checked: bool) -> Floats:
    """Map the old values by the scale, shift or line that fits the new ones best."""
    is_paired = np.isfinite(old) & np.isfinite(new)
    then, now, nothing = old[is_paired], new[is_paired], np.full(old.shape, np.nan)
    if not len(then):
        return nothing if only_checked else old
    lines = [(float(then @ now / (then @ then)), 0.0)] if then @ now > 0 else []
    lines.append((1.0, float((now - then).mean())))
    if len(then) >= MIN_PAIRS_FOR_A_LINE and np.ptp(then) > 0:
        slope = float(np.cov(then, now)[0, 1] / then.var(ddof=1))
        lines.append((slope, float(now.mean() - slope * then.mean())))
    misfits = [np.sqrt(np.mean((slope * then + shift - now) ** 2)) for slope, shift in lines]
    slope, shift = lines[int(np.argmin(misfits)) if len(then) > 1 else 0]
    carried = slope * np.where(np.isfinite(old), old, np.nan) + shift
    return carried if min(misfits) <= MAX_MISFIT * np.nanstd(carried) else nothing
