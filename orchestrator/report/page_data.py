"""The data that the report's scripts receive."""

from collections import Counter
from pathlib import PurePath
from typing import Any

import numpy as np

from oracles.outcome import Status
from oracles.templates import as_text
from orchestrator.campaign.evaluations.records import History, JobRecord
from orchestrator.campaign.goals import hypervolume
from orchestrator.results import cases
from orchestrator.results.curve_plots import drawn_curves
from orchestrator.results.fates import failure_groups, fates
from orchestrator.results.progress import Progress


def page_data(
    history: History, progress: Progress, findings: dict[str, Any] | None = None
) -> dict[str, Any]:
    """Return the data for the report's scripts.

    `findings` come from the model, and may predate the latest results.
    """
    campaign, verdict = history.campaign, history.verdict
    values = np.where(np.isnan(verdict.measured), verdict.at_best, verdict.measured)
    is_partial = np.isnan(verdict.measured) & np.isfinite(values)
    front, modelled = progress.goals.front(progress.values), list(campaign.outputs)
    recorded = [n for n in history.readings.names if not campaign.cases_of(campaign.owners[n])]
    nearest = progress.nearest_to_feasible()
    recommended = next((entry for entry in progress.front() if entry.get("recommended")), None)
    said = {a.job: a.message for a in history.attempts if a.status is Status.PRUNED}
    reasons: dict[int, dict[str, str]] = {}
    for decision in history.decisions:
        chosen = dict.fromkeys(decision.oracles, decision.reason)
        reasons[decision.design] = reasons.get(decision.design, {}) | decision.skipped | chosen
    flagged = {flag.design for flag in progress.flags}
    start = min((attempt.started for attempt in history.attempts), default=0)
    latest = max((attempt.finished or attempt.started for attempt in history.attempts), default=0)
    places = {attempt.job: in_run(attempt.directory) for attempt in history.attempts}
    units = [campaign.unit_of(name) for name in campaign.objectives]
    analysis = findings or history.current_analysis or {}
    smoothed = {
        e["design"]: list(e["smoothed"].values()) for e in progress.front() if "smoothed" in e
    }
    return {
        "variables": [
            {
                "name": name,
                "label": campaign.label_of(name),
                "log": v.log,
                "bounds": None if v.choices else v.bounds,
                "choices": v.choices and [as_text(c) for c in v.choices],
            }
            for name, v in campaign.variables.items()
        ],
        "objectives": [
            {"name": campaign.label_of(name), "goal": o.goal}
            for name, o in campaign.objectives.items()
        ],
        "outputs": [campaign.label_of(name) for name in [*campaign.goals, *recorded]],
        "limits": [
            {"name": campaign.label_of(name)}
            | {
                k: v if np.isfinite(v) else None
                for k, v in zip(("low", "high"), c.band, strict=True)
            }
            for name, c in campaign.constraints.items()
        ],
        "case_names": [
            case_set and list(campaign.cases[case_set]) for case_set in campaign.judge.cases
        ],
        "curves": [
            drawn | {"label": campaign.label_of(drawn["name"])}
            for drawn in drawn_curves(history, _most_wanted(history, progress))
        ],
        "front": (front + 1).tolist(),
        "suggested": (recommended or nearest or {}).get("design"),
        "failure_groups": failure_groups(history),
        "names": [*campaign.goals, *recorded],
        "baseline": _baseline(history, progress),
        "cases": cases.deciding_cases(history, front),
        "stand_ins": cases.tracking(history, analysis.get("leave_one_out", {})),
        "pruned": said,
        "tasks": Counter(task.oracle for task in campaign.tasks.all),
        "oracles": list(campaign.oracles),
        "designs": [
            {
                "id": design.id,
                "kind": kind,
                "x": _shown(history, design.x),
                "values": [value if np.isfinite(value) else None for value in row]
                + [history.readings.at(design.id - 1).get(name) for name in recorded],
                "so_far": is_partial[design.id - 1].nonzero()[0].tolist() if campaign.cases else [],
                "worst": verdict.worst[design.id - 1].tolist() if campaign.cases else [],
                "smoothed": smoothed.get(design.id),
                "marks": ["flagged"] * (design.id in flagged)
                + ["before an edit"] * (design.id in history.before_edit),
                "why": [reasons.get(design.id, {}).get(name, "") for name in campaign.oracles],
            }
            for design, kind, row in zip(
                history.designs, fates(history, progress), values.tolist(), strict=True
            )
        ],
        "predicted": [
            {"kind": "predicted", "x": _shown(history, entry["x"])}
            | {
                key: [entry[key].get(name) for name in [*campaign.goals, *recorded]]
                for key in ("values", "std")
            }
            for entry in analysis.get("predicted", [])
        ],
        "jobs": [
            [
                j.design,
                j.oracle,
                _status(history, j, j.status),
                j.case,
                places.get(j.id, ""),
                *_twins(history, j),
            ]
            for j in history.jobs
        ],
        "attempts": [
            [
                a.job,
                _lane(history, a.job, a.worker),
                _status(history, history.jobs[a.job - 1], a.status),
                a.started - start,
                (a.finished or latest) - start,
            ]
            for a in history.attempts
        ],
        "volume_label": "hypervolume" + (f" [{' · '.join(units)}]" if all(units) else ""),
        "curve": progress.curve(),
        "model": analysis.get("leave_one_out")
        and {
            "outputs": [campaign.label_of(name) for name in modelled],
            "importance": [
                [analysis["importance"][a][v] for v in campaign.variables] for a in modelled
            ],
            "checks": [analysis["leave_one_out"][name] for name in modelled],
        },
    }


def _status(history: History, job: JobRecord, status: Status) -> str:
    return "interrupted" if status is Status.RUNNING and history.is_interrupted(job) else status


def _most_wanted(history: History, progress: Progress) -> list[int]:
    """Return design numbers by priority: baseline, recommended design, front, then the latest."""
    baseline = [] if history.baseline_row is None else [history.baseline_row + 1]
    baseline += [entry["design"] for entry in progress.front() if entry.get("recommended")]
    return list(
        dict.fromkeys([*baseline, *progress.best_first(), *range(len(history.designs), 0, -1)])
    )


def _baseline(history: History, progress: Progress) -> dict[str, Any] | None:
    if (row := history.baseline_row) is None:
        return None
    goals, at_baseline = progress.goals, history.verdict.measured[row : row + 1]
    volume = None
    if progress.reference is not None and goals.feasible(at_baseline)[0]:
        volume = hypervolume(goals.losses(at_baseline), progress.reference)
    is_broken = (goals.excess(history.verdict.at_best[row : row + 1]) > 0).any()
    return {"id": row + 1, "hypervolume": volume, "is_infeasible": bool(is_broken)}


def in_run(directory: str) -> str:
    return "/".join(PurePath(directory).parts[-2:])


def _shown(history: History, x: dict[str, Any]) -> list[Any]:
    return [
        as_text(x[name]) if v.choices and x[name] is not None else x[name]
        for name, v in history.campaign.variables.items()
    ]


def _twins(history: History, job: JobRecord) -> list[list[int]]:
    """Return the other designs that a job serves, as a list inside a list.

    The outer list is empty if there are none, which keeps a page with many jobs small.
    """
    others = [row + 1 for row in history.served_by(job)[1:]]
    return [others] if others and job.status not in (Status.CANCELLED, Status.PRUNED) else []


def _lane(history: History, job: int, worker: str) -> str:
    """Return an attempt's lane in the timeline. A worker and its replacements share a lane."""
    slot = worker.split("-")[-2:-1]
    return " ".join([history.jobs[job - 1].oracle, *slot])
