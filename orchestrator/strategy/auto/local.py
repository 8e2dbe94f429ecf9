"""Local steps, which resolve what one GP over the whole space cannot, and how many to take."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats, Integers
from orchestrator.strategy.censoring import uncensored
from orchestrator.strategy.draws import normals
from orchestrator.strategy.gain import OpenRegion
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.neighbourhood import Neighbourhood
from orchestrator.strategy.snapshot import Snapshot

MAX_COLUMNS = 64  # With more outputs and cases than this, a local step would take too long.
MEMORY = 12  # The gains of this many recent designs set the share of local steps.
MIN_NEIGHBOURS = 4
FEW = 5  # With more variables than this, steps must stray further to find every slope.
ROUNDS, TRIALS = 9, 80  # The search for a step tries TRIALS points in each of its ROUNDS.
MIN_STEP = 2e-6  # A design keeps about a millionth of each range, so a shorter step is no step.


class LocalSteps:
    """The trust region has no state, but reaches part of the way to the d-th nearest design.

    Failed steps shrink the region by crowding its centre. Good steps widen it by leaving other
    designs behind.
    """

    def __init__(
        self, snapshot: Snapshot, model: GoalModel, expected: Integers, rng: np.random.Generator
    ) -> None:
        """`expected` has the rows of the front that is expected once all designs are verified."""
        self._snapshot, self._model, self._rng = snapshot, model, rng
        self._layout = layout = model.layout
        self._front = layout.goals.front(snapshot.judged)
        self._kinds = snapshot.local[-MEMORY:].tolist()
        self._in_flight = snapshot.points[snapshot.pending.any(axis=1)]
        # Under noise or scatter, the values of close designs do not show which one is better.
        is_exact = not (layout.noisy.any() or layout.campaign.scatter)
        has_data = np.isfinite(snapshot.judged).all(axis=1).sum() > MIN_NEIGHBOURS
        is_small = model.forecast.columns(None).sum() <= MAX_COLUMNS
        # A basin that misses the stated reference is not worth polishing.
        misses = layout.goals.losses(snapshot.judged[self._front]) >= layout.goals.reference
        has_front = not misses.any(axis=1).all()
        # With several objectives, filling the front's gaps gains more than polishing its designs.
        latest = np.flatnonzero(~snapshot.local & ~snapshot.pending.any(axis=1))[-MEMORY // 2 :]
        is_filling = (
            layout.goals.objectives > 1 and np.isin(latest, [*self._front, *expected]).any()
        )
        # Steps start from verified designs, so they wait while unverified ones beat all of those.
        is_worthwhile = has_front and not is_filling and np.isin(self._front, expected).any()
        self.is_possible = bool(
            is_exact and has_data and is_small and is_worthwhile and layout.space.continuous
        )

    @property
    def is_due(self) -> bool:
        """A local step is due if recent designs include fewer than the share that they earned."""
        if not self.is_possible:
            return False
        recent = self._kinds[1 - MEMORY :]
        is_spaced = self._share > 0.5 or not recent[-1]
        return is_spaced and sum(recent) + 1 <= self._share * (len(recent) + 1)

    def note(self, point: Floats, is_local: bool) -> None:
        self._kinds.append(is_local)
        self._in_flight = np.vstack([self._in_flight, point])

    def step(self, taken: Floats) -> Floats | None:
        """Return the design with most expected gain in a trust region on the front, if any."""
        snapshot, layout, rng = self._snapshot, self._layout, self._rng
        values = uncensored(
            layout, snapshot.points, np.where(np.isinf(snapshot.values), np.nan, snapshot.values)
        )
        around = Neighbourhood(self._model, snapshot.points, values, self._ranked())
        distances, dim = around.distances(), len(layout.space.ordered)
        radius = layout.tuning.local_reach * distances[: max(dim, MIN_NEIGHBOURS) + 1][-1]
        held = layout.goals.losses(snapshot.judged[self._front])
        if len(
            near := self._in_flight[
                np.linalg.norm(around.sites(self._in_flight), axis=1) < 2 * radius
            ]
        ):
            expected = self._model.goals_of(near, around.predict(near)[0])
            held = np.vstack([held, layout.goals.losses(expected[layout.goals.feasible(expected)])])
            around.expect(near)
        region = OpenRegion(held, self._reference)

        best, top = None, -np.inf
        middle, spread = np.zeros(dim), radius / np.sqrt(dim)
        for _ in range(ROUNDS):
            sites = middle + spread * rng.standard_normal((TRIALS, dim))
            sites /= np.maximum(np.linalg.norm(sites, axis=1, keepdims=True) / (radius or 1), 1)
            points = layout.space.snap(around.points_at(sites))
            scores = self._scores(points, around, region, held)
            is_new = cdist(points, taken).min(axis=1) > MIN_STEP
            is_safe = layout.region.admits(points) & (self._model.reliability.danger(points) <= 0)
            scores[~(is_new & is_safe)] = -np.inf
            order = np.argsort(-scores)
            if scores[order[0]] > top:
                best, top = points[order[0]], scores[order[0]]
            middle, spread = sites[order[: max(dim // 2, 2)]].mean(axis=0), 0.65 * spread
        return best

    def _scores(
        self, points: Floats, around: Neighbourhood, region: OpenRegion, held: Floats
    ) -> Floats:
        """Return each point's expected gain, or else minus how far its draws are from gaining."""
        layout, goals = self._layout, self._layout.goals
        mean, std = around.predict(points)
        doubt = layout.tuning.local_doubt * np.sqrt(max(len(layout.space.ordered) / FEW, 1))
        outputs = mean + doubt * std * normals(mean.shape[1])[:, None]
        drawn = self._model.goals_of(points, outputs)
        drawn = np.clip(drawn.reshape(-1, drawn.shape[-1]), -1e100, 1e100)
        losses, count = goals.losses(drawn), goals.objectives
        violation = (np.maximum(goals.excess(drawn), 0) / self._scales[count:]).sum(axis=1)
        behind = ((losses[:, None] - held) / self._scales[:count]).min(axis=2).max(axis=1)
        gains, is_gain = np.zeros(len(drawn)), (violation == 0) & (behind < 0)
        gains[is_gain] = region.gain(losses[is_gain])
        gain = gains.reshape(-1, len(points)).mean(axis=0)
        shortfall = (np.maximum(behind, 0) + 10 * violation).reshape(-1, len(points)).mean(axis=0)
        return np.where(gain > 0, gain, -shortfall)

    def _ranked(self) -> Integers:
        """Draw a centre from the front, and rank the verified designs by their nearness to it."""
        judged, goals = self._snapshot.judged, self._layout.goals
        centre = self._rng.choice(self._front)
        rows = np.flatnonzero(np.isfinite(judged).all(axis=1))
        gaps = np.abs(goals.losses(judged[rows]) - goals.losses(judged[[centre]]))
        distance = (gaps / self._scales[: goals.objectives]).max(axis=1)
        return rows[np.lexsort([distance, ~goals.feasible(judged[rows]), rows != centre])]

    @cached_property
    def _scales(self) -> Floats:
        """Each goal is scaled by its typical spread among the verified designs."""
        judged = self._snapshot.judged[np.isfinite(self._snapshot.judged).all(axis=1)]
        spread = np.median(np.abs(judged - np.median(judged, axis=0)), axis=0)
        return np.where(spread > 0, spread, 1)

    @cached_property
    def _reference(self) -> Floats:
        goals = self._layout.goals
        return goals.reference_within_reach(goals.losses(self._snapshot.judged[self._front]))

    @cached_property
    def _share(self) -> float:
        """Local and global steps share the designs by the roots of what each has lately gained."""
        snapshot, goals, tuning = self._snapshot, self._layout.goals, self._layout.tuning
        losses, is_feasible = goals.losses(snapshot.judged), goals.feasible(snapshot.judged)
        rows = np.flatnonzero(~snapshot.pending.any(axis=1))[-MEMORY:]
        earlier = losses[: rows[0]][is_feasible[: rows[0]]]
        first = earlier if len(earlier) else losses[is_feasible][:1]
        reference = self._reference
        if goals.objectives == 1:
            reference = np.maximum(reference, first.min(axis=0))
        region = OpenRegion(first, reference)
        gains: Floats = np.zeros(len(rows))
        for place in np.flatnonzero(is_feasible[rows]):
            gains[place] = np.sqrt(region.gain(losses[rows[[place]]])[0])
            region.close(losses[rows[place]])
        is_local = snapshot.local[rows]
        least, most = tuning.local_shares
        if not is_local.any():  # Local steps are tried the sooner, the less the global ones gain.
            return least if gains[-MEMORY // 3 :].any() else 0.5
        if not gains.any():  # The kind of step that stays feasible is more likely to gain.
            gains = is_feasible[rows] + 0.05
        local, other = gains[is_local].mean(), gains[~is_local].sum() / max((~is_local).sum(), 1)
        return float(np.clip(local / (local + other), least, most))
