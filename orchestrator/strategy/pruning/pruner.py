"""Whether a run is worth finishing, and what a pruned one would have come to."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from oracles.outcome import Report
from orchestrator.arrays import Floats
from orchestrator.campaign.goals import hypervolume
from orchestrator.campaign.goals.judge import Verdict
from orchestrator.campaign.space.cube import Design
from orchestrator.model.completion import Completion, completion
from orchestrator.strategy.gain import OpenRegion
from orchestrator.strategy.snapshot import Layout

DRAWS = 200
MAX_RUNS = 40  # Only the nearest finished runs are used, since more would slow each look.


@dataclass(frozen=True)
class Run:
    row: int
    task: int
    trace: list[Report]

    @property
    def share(self) -> float:
        return (self.trace[-1][0] or 0.0) if self.trace else 0.0

    def early(self, output: str, share: float, final: float | None = None) -> Floats | None:
        """Return the output at `share` of the run and at half that share, if it was reported.

        A run that has ended stays at its `final` value.
        """
        seen = [
            (at, values[output]) for at, values in self.trace if at is not None and output in values
        ]
        if final is not None and seen:
            seen = [pair for pair in seen if pair[0] < 1]
            gap = (seen[-1][0] - seen[0][0]) / max(len(seen) - 1, 1) if seen else 1
            seen.append((min(seen[-1][0] + max(gap, 0.05), 1) if seen else 1, final))
        if not seen or not seen[0][0] - 0.05 <= share or (final is None and seen[-1][0] < share):
            return None
        return np.interp([share, share / 2], *np.transpose(sorted(seen)))


class Pruner:
    """A pruner learns from the reports of the runs that were finished or pruned."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._tuning = layout, layout.tuning
        # The finished runs are listed by pool.
        self._finished: dict[int, list[Run]] = defaultdict(list)
        self._pruned: dict[tuple[int, int], Run] = {}
        self._estimates: dict[tuple[int, int], tuple[int, dict[int, Floats]]] = {}

    def note(self, run: Run, is_finished: bool) -> None:
        self._forget(run.row, run.task)
        if is_finished and run.trace:
            self._finished[self._layout.pool[run.task]].append(run)
        elif run.trace:
            self._pruned[run.row, run.task] = run

    def _forget(self, row: int, task: int) -> None:
        pool = self._layout.pool[task]
        self._finished[pool] = [r for r in self._finished[pool] if (r.row, r.task) != (row, task)]
        self._pruned.pop((row, task), None)
        self._estimates.pop((row, task), None)

    def estimates(self, points: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Return where the pruned runs would have ended, with NaN elsewhere, and the variances.

        There is no estimate of an output whose early values have not been seen to say anything.
        """
        estimates, variances = np.full(values.shape, np.nan), np.zeros(values.shape)
        for key, run in self._pruned.items():
            known = len(self._finished[self._layout.pool[run.task]])
            if key not in self._estimates or known != self._estimates[key][0]:
                found = self._completions(run, points, values).items()
                shares = [0.16, 0.5, 0.84]
                self._estimates[key] = known, {c: np.quantile(f.draws, shares) for c, f in found}
            for column, (low, median, high) in self._estimates[key][1].items():
                estimates[run.row, column] = median
                variances[run.row, column] = ((high - low) / 2) ** 2
        return estimates, variances

    def objection(
        self, run: Run, design: Design, points: Floats, values: Floats, verdict: Verdict
    ) -> str:
        """Return why the run should end, or an empty string if it is worth finishing."""
        layout, tuning, goals = self._layout, self._tuning, self._layout.goals
        found = self._completions(run, points, values)
        if not found:
            return ""
        drawn = np.tile(values[run.row], (DRAWS, 1))
        for column, ending in found.items():
            drawn[:, column] = ending.draws
        given = {n: c.repeat(DRAWS, axis=0) for n, c in layout.space.columns_of([design]).items()}
        after = layout.judge.verdict(given, drawn)
        hoped = np.where(np.isnan(after.at_best), after.measured, after.at_best)
        is_out = after.ruled_out | (goals.excess(hoped) > 0).any(axis=1)
        front, losses = (
            goals.losses(verdict.values[goals.front(verdict.values)]),
            goals.losses(hoped),
        )
        is_out |= np.asarray((front <= losses[:, None]).all(axis=2)).any(axis=1)
        if (chance := 1 - is_out.mean()) < tuning.prune_chance * (1 - run.share):
            return f"its chance to reach the front is estimated at under {chance + 0.01:.0%}"
        earlier = verdict.values[: max(len(values) - tuning.prune_memory, 0)]
        earlier = goals.losses(earlier[goals.front(earlier)])
        if not len(earlier) or np.isnan(losses[~is_out]).any():
            return ""
        reference = goals.reference_for(
            np.vstack([earlier, front, np.median(losses[~is_out], axis=0)])
        )
        usual = (
            hypervolume(front, reference) - hypervolume(earlier, reference)
        ) / tuning.prune_memory
        gain = OpenRegion(front, reference).gain(losses[~is_out]).sum() / DRAWS
        is_poor = gain < tuning.prune_gain * (1 - run.share) * usual
        return "a new design is likely to add more for the cost that is left" * bool(is_poor)

    def _completions(self, run: Run, points: Floats, values: Floats) -> dict[int, Completion]:
        """Return, by column, the endings of outputs whose early values predict the final ones."""
        layout, tuning, tasks = self._layout, self._tuning, self._layout.campaign.tasks
        others = [
            r
            for r in self._finished[layout.pool[run.task]]
            if r.row != run.row or r.task != run.task
        ]
        others.sort(key=lambda other: float(np.linalg.norm(points[other.row] - points[run.row])))
        found, rng = {}, np.random.default_rng([layout.campaign.seed, run.row, run.task])
        for output, column in tasks.columns_of(layout.tasks[run.task]).items():
            pairs = []
            for other in others[:MAX_RUNS]:
                final = values[other.row, tasks.columns_of(layout.tasks[other.task])[output]]
                if (
                    np.isfinite(final)
                    and (early := other.early(output, run.share, final)) is not None
                ):
                    pairs.append((other, early, final))
            now = run.early(output, run.share)
            if now is None or len(pairs) < tuning.min_prune_runs:
                continue
            runs = [*(pair[0] for pair in pairs), run]
            earlies, finals = (
                np.array([*(pair[1] for pair in pairs), now]),
                np.array([pair[2] for pair in pairs]),
            )
            with (
                suppress(np.linalg.LinAlgError, ValueError),
                np.errstate(all="ignore"),
            ):  # Wild values may make the fit fail.
                cases = np.array([r.task for r in runs])
                found[column] = completion(
                    points[[r.row for r in runs]], cases, earlies, finals, rng, DRAWS
                )
        return {c: own for c, own in found.items() if own.evidence > tuning.prune_evidence}
