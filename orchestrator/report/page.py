"""The report: one HTML file that holds its data, its styles and its plotting library."""

import os
import time
from collections import Counter
from importlib.resources import files
from pathlib import Path, PurePath
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from oracles.templates import as_text
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import History
from orchestrator.report import terminal
from orchestrator.report.status import summarise
from orchestrator.results import cases
from orchestrator.results.progress import Progress

MAX_LISTED_FAILURES = 200


def write_report(history: History, directory: Path) -> Path:
    assets = files(__package__) / "assets"
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"number": terminal.number, "duration": terminal.duration}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    status, progress = summarise(history), Progress(history)
    failures = [attempt for attempt in history.attempts if attempt.status.is_failure]
    page = environment.from_string((assets / "report.html.j2").read_text("utf-8")).render(
        status=status,
        written=time.strftime("%Y-%m-%d %H:%M %Z"),
        nearest=progress.nearest_to_feasible(),
        saving=cases.saving(history),
        failure_count=len(failures),
        failures=[
            (
                attempt,
                history.jobs[attempt.job - 1],
                "/".join(PurePath(attempt.directory).parts[-2:]),
            )
            for attempt in failures[-MAX_LISTED_FAILURES:]
        ],
        data=_data(history, progress),
        style=(assets / "report.css").read_text("utf-8"),
        scripts=[
            get_plotlyjs(),
            *((assets / name).read_text("utf-8") for name in ("plots.js", "cases.js", "table.js")),
        ],
    )
    draft = directory / f".report-{os.getpid()}.html"
    try:
        draft.write_text(page, "utf-8", errors="replace")
        return draft.replace(directory / "report.html")
    finally:
        draft.unlink(missing_ok=True)


def _data(history: History, progress: Progress) -> dict[str, Any]:
    campaign, values = history.campaign, history.verdict.values
    front, modelled = progress.goals.front(progress.values), list(campaign.outputs)
    recorded = [n for n in history.readings.names if not campaign.cases_of(campaign.owners[n])]
    kinds = np.select(
        [np.isnan(values).any(axis=1), ~progress.goals.feasible(progress.values)],
        ["partial", "infeasible"],
        "dominated",
    )
    kinds[front] = "front"
    reasons: dict[int, dict[str, str]] = {}
    for decision in history.decisions:
        chosen = dict.fromkeys(decision.oracles, decision.reason)
        reasons[decision.design] = reasons.get(decision.design, {}) | decision.skipped | chosen
    start = min((attempt.started for attempt in history.attempts), default=0)
    latest = max((attempt.finished or attempt.started for attempt in history.attempts), default=0)
    analysis = history.current_analysis or {}
    smoothed = {
        e["design"]: list(e["smoothed"].values()) for e in progress.front() if "smoothed" in e
    }
    return {
        "variables": [
            {
                "name": name,
                "label": _label(campaign, name),
                "log": v.log,
                "choices": v.choices and [as_text(c) for c in v.choices],
            }
            for name, v in campaign.variables.items()
        ],
        "objectives": [
            {"name": _label(campaign, name), "goal": o.goal}
            for name, o in campaign.objectives.items()
        ],
        "outputs": [_label(campaign, name) for name in [*campaign.goals, *recorded]],
        "front": (front + 1).tolist(),
        "cases": cases.deciding_cases(history, front),
        "stand_ins": cases.tracking(history),
        "tasks": Counter(task.oracle for task in campaign.tasks.all),
        "oracles": list(campaign.oracles),
        "designs": [
            {
                "id": design.id,
                "kind": kind,
                "x": _shown(history, design.x),
                "values": [value if np.isfinite(value) else None for value in row]
                + [history.readings.at(design.id - 1).get(name) for name in recorded],
                "smoothed": smoothed.get(design.id),
                "why": [reasons.get(design.id, {}).get(name, "") for name in campaign.oracles],
            }
            for design, kind, row in zip(
                history.designs, kinds.tolist(), values.tolist(), strict=True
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
        "jobs": [[job.design, job.oracle, job.status] for job in history.jobs],
        "attempts": [
            [
                a.job,
                _lane(history, a.job, a.worker),
                a.status,
                a.started - start,
                (a.finished or latest) - start,
            ]
            for a in history.attempts
        ],
        "curve": progress.curve(),
        "model": analysis.get("leave_one_out")
        and {
            "outputs": modelled,
            "correlation": [[analysis["correlation"][a][b] for b in modelled] for a in modelled],
            "importance": [
                [analysis["importance"][a][v] for v in campaign.variables] for a in modelled
            ],
            "checks": [analysis["leave_one_out"][name] for name in modelled],
        },
    }


def _label(campaign: Campaign, name: str) -> str:
    unit = campaign.unit_of(name)
    return f"{name} [{unit}]" if unit else name


def _shown(history: History, x: dict[str, Any]) -> list[Any]:
    return [
        as_text(x[name]) if v.choices else x[name] for name, v in history.campaign.variables.items()
    ]


def _lane(history: History, job: int, worker: str) -> str:
    """A worker and its replacements share a lane."""
    slot = worker.split("-")[-2:-1]
    return " ".join([history.jobs[job - 1].oracle, *slot])
