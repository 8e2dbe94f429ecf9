"""What the final model says: the predicted front, predictions, and how far to trust them."""

from typing import Any

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.records import History
from orchestrator.model.threads import limited_threads
from orchestrator.strategy.belief import Belief, Learner
from orchestrator.strategy.gain import OpenRegion
from orchestrator.strategy.information import correlation
from orchestrator.strategy.pareto_set import pareto_set
from orchestrator.strategy.snapshot import Layout

PREDICTED_DESIGNS = 20
SAFETY = 2.5  # standard deviations by which a predicted design must meet each constraint
PESSIMISM = 0.5  # and by which its objectives are marked down, lest the search chase errors
POPULATION, GENERATIONS = 100, 40
# A fit may put a cliff down to one variable, and then trust designs that share only that one.
# So constraints must also hold with no lengthscale above this many times the shortest.
MAX_ANISOTROPY = 10
MAX_CHECKED_VALUES = 300


def smoothed_values(layout: Layout, points: Floats, values: Floats) -> Floats | None:
    """The values, with the posterior's in place of noisy ones; None if there is no noise."""
    if not layout.noisy.any() or not _is_enough(values):
        return None
    with limited_threads(layout.campaign.runtime.threads):
        no_failures = np.zeros((len(points), len(layout.oracles)), dtype=bool)
        return _smoothed(Learner(layout).believe(points, values, no_failures), points, values)


class Analyst:
    """The model of a stored run. `belief` is None while an output has under two values."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._layout = layout = Layout(history.campaign)
        self._points = np.array([layout.space.encode(design.x) for design in history.designs])
        failed: Mask = np.zeros((len(history.designs), len(layout.oracles)), dtype=bool)
        for job in history.jobs:
            failed[job.design - 1, layout.oracles.index(job.oracle)] |= job.status.is_failure
        self.belief: Belief | None = None
        if _is_enough(history.values):
            with limited_threads(history.campaign.runtime.threads):
                self.belief = Learner(layout).believe(self._points, history.values, failed)

    def predictions(self, points: Floats) -> list[dict[str, Any]]:
        """Entries like the front's, in the user's units, with a standard deviation."""
        assert self.belief
        layout, chunks = self._layout, np.array_split(points, len(points) // 512 + 1)
        mean, std = map(np.vstack, zip(*map(self.belief.posterior.predict, chunks), strict=True))
        return [
            {
                "design": None,
                "x": layout.space.decode(point),
                "values": dict(zip(layout.outputs, value.tolist(), strict=True)),
                "std": dict(zip(layout.outputs, spread.tolist(), strict=True)),
                "predicted": True,
            }
            for point, value, spread in zip(
                points, *self.belief.model.in_user_units(mean, std), strict=True
            )
        ]

    def findings(self) -> dict[str, Any]:
        """As JSON, so that the store can keep them for readers without a model."""
        found: dict[str, Any] = {"results": self._history.results, "predicted": []}
        if not (belief := self.belief):
            return found
        layout, rng = self._layout, np.random.default_rng(self._history.campaign.seed)
        with limited_threads(layout.campaign.runtime.threads):
            probes = layout.space.snap(rng.random((256, layout.space.dim)))
            covariances = [belief.posterior.covariance(point) for point in probes[:16]]
            found |= {
                "predicted": self._predicted_front(belief, rng),
                "correlation": _by_name(
                    layout, np.mean([correlation(c) for c in covariances], axis=0), layout.outputs
                ),
                "importance": _by_name(
                    layout, self._importance(belief, probes), list(layout.space.axes)
                ),
                "leave_one_out": self._leave_one_out(belief),
            }
            if layout.noisy.any():
                smoothed = _smoothed(belief, self._points, self._history.values)
                found["smoothed"] = dict(
                    zip(layout.outputs, np.nan_to_num(smoothed).T.tolist(), strict=True)
                )
        return found

    def _predicted_front(self, belief: Belief, rng: np.random.Generator) -> list[dict[str, Any]]:
        layout, goals, count = self._layout, belief.goals, belief.goals.objectives

        def cautious(points: Floats) -> tuple[Floats, Floats]:
            mean, std = belief.posterior.predict(points)
            mean[:, :count] += PESSIMISM * goals.signs * std[:, :count]
            return mean, SAFETY * std[:, count:]

        fitted, wary = belief.landscape(cautious), belief.posterior.with_anisotropy(MAX_ANISOTROPY)

        def landscape(points: Floats) -> tuple[Floats, Floats]:
            (losses, violation), (mean, std) = fitted(points), wary.predict(points)
            return losses, violation + belief.violation(mean, SAFETY * std[:, count:])

        front = self._points[layout.goals.front(self._history.values)][:500]
        seeds = np.vstack([front, self._points[-300:]])
        found = pareto_set(landscape, layout.space, seeds, rng, POPULATION, GENERATIONS)
        # Crowding may have dropped measured designs that are as good as any.
        points = np.unique(np.vstack([found.points[found.optimal], front]), axis=0)
        losses, violation = landscape(points)
        if not (violation <= 0).any():
            return []
        points, losses = points[violation <= 0], losses[violation <= 0]
        reference = goals.reference_for(losses)
        if not (losses < reference).all(axis=1).any():
            reference = losses.max(axis=0) + 0.1 * np.ptp(losses, axis=0) + 1e-9
        region = OpenRegion(losses[:0], reference)
        chosen: list[np.intp] = []
        while len(chosen) < PREDICTED_DESIGNS and (gains := region.gain(losses)).max() > 0:
            chosen.append(gains.argmax())
            region.close(losses[chosen[-1]])
        return self.predictions(points[sorted(chosen, key=lambda row: losses[row, 0])])

    def _importance(self, belief: Belief, probes: Floats) -> Floats:
        """(outputs, variables): total Sobol indices of the posterior mean, after Jansen."""
        base, columns = belief.posterior.predict(probes)[0], []
        for axes in self._layout.space.axes.values():
            varied = probes.copy()
            varied[:, axes] = np.roll(probes[:, axes], 1, axis=0)
            columns.append(((belief.posterior.predict(varied)[0] - base) ** 2).mean(axis=0) / 2)
        return np.minimum(np.transpose(columns) / np.maximum(base.var(axis=0), 1e-12)[:, None], 1)

    def _leave_one_out(self, belief: Belief) -> dict[str, dict[str, list[float]]]:
        value, std = belief.model.in_user_units(*belief.posterior.leave_one_out())
        checks = {}
        for column, name in enumerate(self._layout.outputs):
            rows = np.flatnonzero(np.isfinite(value[:, column]))[-MAX_CHECKED_VALUES:]
            series = {"measured": self._history.values, "predicted": value, "std": std}
            checks[name] = {key: array[rows, column].tolist() for key, array in series.items()}
        return checks


def _is_enough(values: Floats) -> bool:
    return bool(np.isfinite(values).sum(axis=0).min() >= 2)


def _smoothed(belief: Belief, points: Floats, values: Floats) -> Floats:
    believed = belief.model.in_user_units(*belief.posterior.predict(points))[0]
    return np.where(belief.layout.noisy & np.isfinite(values), believed, values)


def _by_name(layout: Layout, table: Floats, columns: list[str]) -> dict[str, dict[str, float]]:
    rows = (dict(zip(columns, row, strict=True)) for row in table.tolist())
    return dict(zip(layout.outputs, rows, strict=True))
