"""The results that only teach, as sources of observations for the model."""

from collections import defaultdict
from typing import Any

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.measurements import Measurements
from orchestrator.campaign.evaluations.records import History
from orchestrator.observations import Observations

MAX_VERSIONS = 4  # Only this many of a run's latest earlier states teach the model.
REACH = 0.5  # A related design teaches if it is within this share of each range past the bounds.


class Lessons:
    """Each related run or table is a source, and so is each earlier state of this campaign."""

    def __init__(self, history: History) -> None:
        campaign = history.campaign
        self.partial = _empty(history)  # These are today's values of jobs that lack an output.
        versions: dict[int, Measurements] = defaultdict(lambda: _empty(history))
        latest: dict[str, int] = {}
        for job in (job for job in history.jobs if job.taught):
            into = self.partial
            if job.before_edit:  # The jobs of one source have been through the same changes.
                changes = str([change for change, _ in job.basis.changes] if job.basis else "")
                into = versions[latest.setdefault(changes, job.id)]
            into.record(job.design - 1, job.task, job.taught, is_run=False)
        found = [_copied(campaign, source) for source in history.related]
        found += [
            _observed(history.points, own, f"this run before a change, from job {first} on")
            for first, own in list(versions.items())[-MAX_VERSIONS:]
        ]
        self.sources = [source for source in found if len(source.points)]

    def own(self, points: Floats, measured: Measurements) -> Observations:
        """Return the campaign's own observations, with the partial results in their gaps."""
        is_gap = np.isnan(measured.values)
        values = np.where(is_gap, self.partial.values, measured.values)
        variances = np.where(is_gap, self.partial.variances, measured.variances)
        return Observations(points, values, measured.runs.copy(), variances)


def is_within_reach(points: Floats) -> Mask:
    return np.asarray((np.abs(points - 0.5) <= 0.5 + REACH).all(axis=1))


def _empty(history: History) -> Measurements:
    found = Measurements(history.campaign)
    for design in history.designs:
        found.add_design(design.x)
    return found


def _observed(points: Floats, measured: Measurements, name: str) -> Observations:
    values = np.where(np.isinf(measured.values), np.nan, measured.values)
    whole = Observations(points, values, np.ones_like(values), measured.variances, name)
    return whole.part(np.flatnonzero(np.isfinite(values).any(axis=1)))


def _copied(campaign: Campaign, source: dict[str, Any]) -> Observations:
    """Return a stored source in today's columns. A variable that it lacks stands at its middle."""
    space = campaign.space
    middle = space.decode(np.full(space.dim, 0.5))
    designs = [middle | x for x in source["designs"]]
    values, variances = np.full((2, len(designs), campaign.tasks.width), np.nan)
    for name, case, column, spread in source["columns"]:
        quantity = campaign.tasks.quantities.get(name)
        cases: list[str | None] = [*campaign.cases.get((quantity and quantity.cases) or "", [None])]
        if quantity and case in cases:
            place = quantity.real.start + cases.index(case)
            values[:, place], variances[:, place] = np.array(column, dtype=float), spread
    points = space.encode_all(designs)
    is_near = is_within_reach(points) & np.isfinite(values).any(axis=1)
    whole = Observations(
        points, values, np.ones_like(values), np.nan_to_num(variances), source["name"]
    )
    return whole.part(np.flatnonzero(is_near))
