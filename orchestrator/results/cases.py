"""What the cases and stand-ins of a run turned out to be worth."""

from collections import Counter
from typing import Any

import numpy as np

from oracles.outcome import Status
from orchestrator.arrays import Integers
from orchestrator.campaign.evaluations.records import History, Origin

_NOT_RUN = Status.CANCELLED, Status.SET_ASIDE, Status.QUEUED, Status.RUNNING


def deciding_cases(history: History, front: Integers) -> list[dict[str, Any]]:
    """For each set: which cases decide each goal, on the front and at any verified design."""
    campaign, judge, worst = history.campaign, history.campaign.judge, history.verdict.worst
    found = []
    for name, cases in campaign.cases.items():
        goals = [
            g for g, listed in enumerate(judge.cases) if listed == name and judge.weights[g] is None
        ]
        names, ever = list(cases), set(worst[:, goals].ravel().tolist())
        by_goal = {judge.names[g]: [names[i] for i in worst[front, g]] for g in goals}
        means = {
            judge.names[g]: dict(zip(names, (weights / weights.sum()).tolist(), strict=True))
            for g, weights in enumerate(judge.weights)
            if judge.cases[g] == name and weights is not None
        }
        weighted = {case for shares in means.values() for case in shares if shares[case]}
        if goals or means:
            found.append(
                {
                    "name": name,
                    "count": len(names),
                    "along_front": by_goal,
                    "means": means,
                    "counts": {
                        goal: Counter(listed).most_common() for goal, listed in by_goal.items()
                    },
                    "never": [
                        case
                        for i, case in enumerate(names)
                        if i not in ever and case not in weighted
                    ]
                    if ever - {-1} or not goals
                    else None,
                }
            )
    return found


def tracking(history: History) -> list[dict[str, Any]]:
    """Each stand-in's values against its oracle's, wherever both were measured."""
    found = []
    for output, quantity in history.campaign.tasks.quantities.items():
        real, *others = np.split(history.values[:, quantity.columns], len(quantity.sources), axis=1)
        for name, source_values in zip(quantity.sources[1:], others, strict=True):
            both = np.isfinite(real) & np.isfinite(source_values)
            exact, rough = real[both], source_values[both]
            varies = len(exact) > 2 and np.ptp(exact) > 0 and np.ptp(rough) > 0
            errors = (rough - exact)[exact != 0] / np.abs(exact[exact != 0])
            found.append(
                {
                    "stand_in": name,
                    "oracle": quantity.sources[0],
                    "output": output,
                    "real": exact.tolist(),
                    "rough": rough.tolist(),
                    "correlation": float(np.corrcoef(exact, rough)[0, 1]) if varies else None,
                    "bias": float(np.median(errors)) if len(errors) else None,
                }
            )
    return found


def saving(history: History) -> dict[str, float]:
    """Against running every task that verifies a design, at each design that has no open job."""
    campaign = history.campaign
    run_here = {
        design.id
        for design in history.designs
        if design.origin not in (Origin.IMPORTED, Origin.SCATTER)
    }
    jobs = [job for job in history.jobs if job.design in run_here and job.status not in _NOT_RUN]
    run_here -= {job.design for job in history.jobs if job.status.is_open}
    ended = [job for job in jobs if job.design in run_here]
    coupled = len(run_here) * campaign.judge.whole_cost
    return {
        "designs": len(run_here),
        "runs": len(jobs),
        "coupled_runs": len(run_here) * int(campaign.judge.required.sum()),
        "coupled": coupled,
        "saved": round(coupled - sum(campaign.oracles[job.oracle].cost for job in ended), 9),
    }
