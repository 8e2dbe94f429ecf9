"""What is left to gain beyond the verified front, and when that is too little to go on.

A design beats the front by `e` steps if, against each design of the front, it is better by `e`
steps in some objective. That is the additive epsilon indicator. Each sample path of the model is a
possible truth, and a short search finds the design that beats the front by most on that path.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.strategy.auto.plateaus import exploring_share, space_filling
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.pareto_set import Landscape, jumped
from orchestrator.strategy.repeats import due_again
from orchestrator.strategy.scatter.screening import limits_of
from orchestrator.strategy.snapshot import LAST_LOOK, Layout, Pick, Proposal, Snapshot

# An outlook has `results`, and by objective `likely`, `at_most` and `step`.
Outlook = dict[str, Any]

PATHS, SCATTERED_POINTS, PARENTS, CHILDREN = 6, 256, 12, 96
STRIDES = (0.15, 0.07, 0.03, 0.01)  # The search on a path narrows through these step lengths.
CAUTION = 1.5  # The worst path's gain is multiplied by this, since a fitted GP is too sure.
USUAL_STEP = 0.05  # An objective without a resolution has this share of its range as its step.
LAST_LOOKS = 3  # This many space-filling designs must leave the estimate small before a stop.
COMPLETES = "completes a design before the campaign ends early"
RESOLVED = "ended early: it is unlikely that any design beats the front by more than the resolution"


def outlook(
    model: GoalModel, points: Floats, judged: Floats, front: Integers, results: int
) -> Outlook | None:
    """Estimate what is left to gain. `judged` has the designs' goals, and `front` the best rows.

    There is no estimate until the results are enough to fit a plane, and one more to test it.
    """
    if not len(front) or results < len(model.layout.campaign.variables) + 2:
        return None
    layout, rng = model.layout, np.random.default_rng([model.layout.campaign.seed, results])
    if layout.campaign.least_yield:
        model = model.tightened(limits_of(model).tightened)
    steps, held = _steps(layout, judged, front), layout.goals.losses(judged[front])
    seeds = np.vstack([points[-100:], rng.random((SCATTERED_POINTS, layout.space.dim))])
    gains = []
    for _ in range(PATHS):
        path = model.thompson_sample(rng)
        if layout.noisy.any():  # The front's true values are as uncertain as the others.
            held = model.user_losses(path(points[front])[0])
        gains.append(_most_gain(model, path, held / steps, steps, points[front], seeds, rng))
    by_objective = {
        "likely": np.median(gains) * steps,
        "at_most": CAUTION * max(gains) * steps,
        "step": steps,
    }
    return {"results": results} | {
        key: dict(zip(layout.campaign.objectives, values.tolist(), strict=True))
        for key, values in by_objective.items()
    }


def _steps(layout: Layout, judged: Floats, front: Integers) -> Floats:
    """Return each resolution, or else a share of the way from an early design to the best."""
    losses = layout.goals.losses(judged)
    first = losses[np.isfinite(losses).all(axis=1)][: 2 * len(layout.campaign.variables) + 2]
    typical = np.median(first, axis=0)
    ranges = np.maximum(np.abs(typical - losses[front].min(axis=0)), np.ptp(losses[front], axis=0))
    stated = np.array([o.resolution for o in layout.campaign.objectives.values()], dtype=float)
    return np.where(np.isnan(stated), USUAL_STEP * np.where(ranges > 0, ranges, 1), stated)


def _most_gain(
    model: GoalModel,
    path: Landscape,
    held: Floats,
    steps: Floats,
    front: Floats,
    seeds: Floats,
    rng: np.random.Generator,
) -> float:
    """Return by how many steps the path's best design beats the losses that are `held`."""
    near = rng.choice(front, 2 * CHILDREN)
    near += rng.choice(STRIDES, (len(near), 1)) * rng.standard_normal(near.shape)
    trials = np.vstack([seeds, near, jumped(rng.choice(front, CHILDREN), rng)])
    points, scores = trials[:0], np.zeros(0)
    for stride in (*STRIDES, 0):
        if len(trials := model.layout.region.inside(trials, rng)):
            losses, violation = path(trials)
            lead = (held - (model.user_losses(losses) / steps)[:, None]).max(axis=2).min(axis=1)
            points = np.vstack([points, trials])
            scores = np.append(scores, np.where(violation <= 0, lead, -1e9 * (1 + violation)))
        best = np.argsort(-np.nan_to_num(scores, nan=-np.inf))[:PARENTS]
        points, scores = points[best], scores[best]
        trials = rng.choice(points if len(points) else front, CHILDREN)
        trials += stride * rng.standard_normal(trials.shape) / np.sqrt(trials.shape[1] / 2)
    return float(min(np.nanmax(scores, initial=0), 1e12))


def outlook_at(snapshot: Snapshot, model: GoalModel, proposal: Proposal) -> Outlook | None:
    """Estimate what is left to gain beyond the front that the user sees.

    That front allows for noise and scatter.
    """
    layout, points, judged = model.layout, snapshot.points, snapshot.judged.copy()
    if layout.noisy.any():
        given = layout.space.columns(points, relaxed=True)
        judged = layout.judge.verdict(given, model.smoothed(points, snapshot.values)).values
        judged[due_again(model, points, snapshot.values, snapshot.runs).any(axis=1)] = np.nan
    ranked = np.where(np.isfinite(snapshot.judged), judged, np.nan)
    if layout.campaign.least_yield:
        holding = [own["design"] - 1 for own in proposal.yields or () if own.get("holds", True)]
        ranked[~np.isin(np.arange(len(ranked)), holding)] = np.nan
    return outlook(model, points, judged, layout.goals.front(ranked), snapshot.results)


def is_resolved(found: Outlook | None) -> bool:
    return bool(found and all(found["at_most"][n] <= step for n, step in found["step"].items()))


def concluding(model: GoalModel, snapshot: Snapshot, proposal: Proposal) -> Proposal:
    """Return the proposal, or once little is left to gain, a last look elsewhere or the end.

    A GP cannot know of a basin that no run has touched. If a last look surprises it, the estimate
    grows again and the search goes on.
    """
    layout = model.layout
    is_flat = exploring_share(layout, snapshot.values, snapshot.judged)
    begun = np.isfinite(snapshot.values).any(axis=1).sum()
    if is_flat or begun < 2 * len(layout.campaign.variables) or not is_resolved(proposal.outlook):
        return proposal
    looks = sum(reason == LAST_LOOK for reason in snapshot.reasons[-4 * LAST_LOOKS :])
    rng, taken = np.random.default_rng([layout.campaign.seed, snapshot.index]), snapshot.points
    for _ in range(LAST_LOOKS - looks):
        taken = np.vstack([taken, space_filling(layout.region, taken, rng)[:1]])
    tasks = layout.with_needs(layout.cheapest_look())
    picks = [Pick(p, tasks, LAST_LOOK, only_teaches=True) for p in taken[len(snapshot.points) :]]
    ending = "" if picks or snapshot.pending.any() else RESOLVED
    picks += _nearly_verified(model, snapshot)
    return replace(proposal, picks=picks, complete=True, ending=ending)


def _nearly_verified(model: GoalModel, snapshot: Snapshot) -> list[Pick]:
    """Return the last jobs of the designs that are mostly paid for, and should join the front."""
    layout, goals = model.layout, model.goals
    missing = layout.lacking(snapshot.values) & layout.required
    is_open = missing.any(axis=1) & ~snapshot.ended & ~snapshot.pending.any(axis=1)
    rows = np.flatnonzero(is_open & (missing @ layout.costs <= layout.whole_cost / 2))
    rows = np.append(rows, layout.goals.front(snapshot.judged))
    mean, _ = model.at_designs(snapshot.points[rows], snapshot.values[rows])
    best = rows[goals.front(mean)]
    return [Pick(snapshot.points[row], missing[row], COMPLETES) for row in best[is_open[best]]]
