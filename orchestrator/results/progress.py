"""The front of a stored run, and how its hypervolume grew."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from oracles.outcome import Status
from orchestrator.arrays import Floats
from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.goals import hypervolume
from orchestrator.results.flags import Flag, flags, with_flags
from orchestrator.results.front import Entries, nominal

MAX_CURVE_POINTS = 200
MAX_RANKED = 30
CHUNK = 256  # Designs are screened this many at a time, since one pass shows most to be dominated.


@dataclass(frozen=True)
class Step:
    """A design that joined the front when it was verified."""

    row: int
    cost: float
    elapsed: float


def with_findings(history: History) -> History:
    """Return the history with the model's findings that decide its front, if it needs any."""
    campaign = history.campaign
    if history.current_analysis or not (campaign.scatter or campaign.tasks.noisy.any()):
        return history
    from orchestrator.results.fitted import fit, front_findings  # These are slow to load.

    return replace(history, analysis=front_findings(history, fit(history, with_lessons=False)))


def without_a_model(history: History) -> History:
    """Return the history with a provisional front, for a line of progress beside a driver."""
    provisional = {"results": history.results, "yields": history.yields}
    return replace(history, analysis=history.current_analysis or provisional)


class Progress:
    """The one source of a run's front, for every command, the report and `Planner`."""

    def __init__(self, history: History) -> None:
        self._history, self.goals = history, history.campaign.judge.goals
        self._entries = Entries(
            history.campaign, lambda row: history.designs[row].x, history.verdict, history.readings
        )
        self._findings = with_findings(history).current_analysis or {}
        self.values = self._entries.ranked(self._findings)
        self.nominal = nominal(history.campaign, history.verdict, self._findings)
        self._losses = self.goals.losses(self.values)

    def front(self) -> list[dict[str, Any]]:
        entries = self._marked(self._entries.front(self._findings))
        if entries:
            entries[self._recommended(entries)]["recommended"] = True
        return entries

    def _recommended(self, entries: list[dict[str, Any]]) -> int:
        """Return the index of the entry whose worst objective is nearest to the front's best.

        Each objective is scaled by its range among the entries. Those that are flagged, or that
        lie beyond a stated reference, are passed over where there is another.
        """
        losses = self._losses[[entry["design"] - 1 for entry in entries]]
        faults = 2 * np.array(["flags" in entry for entry in entries])
        faults += (losses > self.goals.reference).any(axis=1)
        eligible = np.flatnonzero(faults == faults.min())
        span = np.ptp(losses[eligible], axis=0)
        shortfalls = (losses[eligible] - losses[eligible].min(axis=0)) / np.where(span, span, 1)
        return int(eligible[np.lexsort([shortfalls.sum(axis=1), shortfalls.max(axis=1)])[0]])

    @property
    def outlook(self) -> dict[str, Any] | None:
        """The outlook is the latest estimate of what is left to gain, or None without a front."""
        found = self._findings.get("outlook") or self._history.outlook
        return found if len(self.goals.front(self.values)) else None

    def uncertainty(self, design: int) -> dict[str, float]:
        """Return the standard deviation of each noisy goal at one of the best designs."""
        return dict(self._findings.get("uncertainty", {}).get(str(design), {}))

    @cached_property
    def flags(self) -> list[Flag]:
        return flags(self._history, self.goals.front(self.values).tolist())

    def _marked(self, entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return with_flags(entries, self.flags, self._history.measurements.twins)

    def baseline(self) -> dict[str, Any] | None:
        row = self._history.baseline_row
        return None if row is None else self.entry(row)

    def entry(self, row: int) -> dict[str, Any]:
        return self._marked([self._entries.at(row)])[0]

    def best_first(self) -> list[int]:
        """Return the front's design numbers, in greedy order of the hypervolume that each adds."""
        rows, chosen = self.goals.front(self.values).tolist(), list[int]()
        if self.reference is not None:
            # This import is slow, and seldom needed.
            from orchestrator.strategy.gain import OpenRegion

            region = OpenRegion(self._losses[:0], self.reference)
            while rows and len(chosen) < MAX_RANKED:
                chosen.append(rows.pop(region.gain(self._losses[rows]).argmax()))
                region.close(self._losses[chosen[-1]])
        return [row + 1 for row in chosen + rows]

    def any_feasible_as_drawn(self) -> bool:
        return bool(self.goals.feasible(self.nominal).any())

    def nearest_to_feasible(self) -> dict[str, Any] | None:
        """Return the nearest miss among the designs whose constraints were measured in full."""
        row = self.goals.nearest_to_feasible(self.values)
        if row is None or self.any_feasible_as_drawn():
            return None
        return self.entry(row) if (self.goals.excess(self.values)[row] > 0).any() else None

    @cached_property
    def reference(self) -> Floats | None:
        """The reference point is inferred from all designs that were ever on the front.

        An inferred reference therefore only moves outward.
        """
        rows = [step.row for step in self._steps]
        return self.goals.reference_for(self._losses[rows]) if rows else None

    def hypervolume(self) -> float:
        if self.reference is None:
            return 0.0
        return hypervolume(self._losses[self.goals.front(self.values)], self.reference)

    def price_of_yield(self) -> float | None:
        """Return the share of hypervolume lost to the yield, against designs feasible as drawn."""
        losses = self.goals.losses(self.nominal[self.goals.front(self.nominal)])
        if self.reference is None or not (whole := hypervolume(losses, self.reference)):
            return None
        return 1 - self.hypervolume() / whole

    def curve(self) -> dict[str, list[Any]]:
        """Return the progress curve, as lists of cost, elapsed time, hypervolume and best value.

        `best` refers to the first objective, and is None until a design is feasible.
        """
        points: list[tuple[Any, ...]] = [(0.0, 0.0, 0.0, None)]
        if self.reference is not None:
            steps, rows = self._steps, [step.row for step in self._steps]
            for index in np.unique(np.linspace(0, len(steps) - 1, MAX_CURVE_POINTS).astype(int)):
                volume = hypervolume(self._losses[rows[: index + 1]], self.reference)
                best = float(self._losses[rows[: index + 1], 0].min() * self.goals.signs[0])
                points.append((steps[index].cost, steps[index].elapsed, volume, best))
        points.append(
            (self._history.spent, max(self._history.elapsed, points[-1][1]), *points[-1][2:])
        )
        return dict(
            zip(
                ["cost", "elapsed", "hypervolume", "best"],
                map(list, zip(*points, strict=True)),
                strict=True,
            )
        )

    @cached_property
    def _steps(self) -> list[Step]:
        history, spent, latest = self._history, 0.0, {}
        for attempt in sorted(history.attempts, key=lambda attempt: attempt.elapsed or 0):
            spent += attempt.cost
            job = history.jobs[attempt.job - 1]
            if (
                attempt.status.is_charged
                and job.status is Status.DONE
                and not history.campaign.only_stands_in(job.oracle)
            ):
                latest[job.design - 1] = spent, attempt.elapsed or 0
        rows = np.flatnonzero(self.goals.feasible(self.values)).tolist()
        ordered = sorted(
            (Step(row, *latest.get(row, (0, 0))) for row in rows), key=lambda s: s.cost
        )
        steps, front = [], self._losses[:0]
        for start in range(0, len(ordered), CHUNK):
            chunk = ordered[start : start + CHUNK]
            losses = self._losses[[step.row for step in chunk]]
            is_beaten = np.asarray((front <= losses[:, None]).all(axis=2)).any(axis=1)
            for index in np.flatnonzero(~is_beaten):
                if not (front <= losses[index]).all(axis=1).any():
                    front = np.vstack([front[~(losses[index] <= front).all(axis=1)], losses[index]])
                    steps.append(chunk[index])
        return steps
