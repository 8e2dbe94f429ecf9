"""Summaries of which cases decided a run's goals, and how well stand-ins tracked their oracles."""

from collections import Counter
from typing import Any

import numpy as np

from orchestrator.arrays import Integers
from orchestrator.campaign.evaluations.records import History


def deciding_cases(history: History, front: Integers) -> list[dict[str, Any]]:
    """Return, for each case set, which cases decide each goal on the front.

    Each entry also lists the cases that decide no goal at any verified design.
    """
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


def tracking(history: History, checks: dict[str, Any]) -> list[dict[str, Any]]:
    """Return each stand-in's values against its oracle's, wherever both were measured.

    `checks` has the model's leave-one-out predictions, which show the correction that it learned.
    """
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
                    "corrected": checks.get(output) if name == quantity.sources[1] else None,
                    "correlation": float(np.corrcoef(exact, rough)[0, 1]) if varies else None,
                    "bias": float(np.median(errors)) if len(errors) else None,
                }
            )
    return found
