"""The report: one HTML file that holds its data, its styles and its plotting library."""

import os
import time
from importlib.resources import files
from pathlib import Path, PurePath
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from oracles.outcome import Status
from oracles.templates import as_text
from orchestrator.campaign.records import History, Origin
from orchestrator.report import terminal
from orchestrator.report.status import summarise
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
        saving=_saving(history),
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
            *((assets / name).read_text("utf-8") for name in ("plots.js", "table.js")),
        ],
    )
    draft = directory / f".report-{os.getpid()}.html"
    try:
        draft.write_text(page, "utf-8", errors="replace")
        return draft.replace(directory / "report.html")
    finally:
        draft.unlink(missing_ok=True)


def _saving(history: History) -> dict[str, float]:
    """Against running every oracle once at each design that this run tried."""
    oracles = history.campaign.oracles
    own = {design.id for design in history.designs if design.origin is not Origin.IMPORTED}
    coupled = len(own) * sum(oracle.cost for oracle in oracles.values())
    used = sum(
        oracles[job.oracle].cost
        for job in history.jobs
        if job.design in own and job.status is not Status.CANCELLED
    )
    return {"designs": len(own), "coupled": coupled, "saved": round(coupled - used, 9)}


def _data(history: History, progress: Progress) -> dict[str, Any]:
    campaign, values = history.campaign, history.values
    kinds = np.select(
        [np.isnan(values).any(axis=1), ~progress.goals.feasible(progress.values)],
        ["partial", "infeasible"],
        "dominated",
    )
    kinds[progress.goals.front(progress.values)] = "front"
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
            {"name": name, "log": v.log, "choices": v.choices and [as_text(c) for c in v.choices]}
            for name, v in campaign.variables.items()
        ],
        "objectives": [{"name": name, "goal": o.goal} for name, o in campaign.objectives.items()],
        "outputs": list(campaign.outputs),
        "oracles": list(campaign.oracles),
        "designs": [
            {
                "id": design.id,
                "kind": kind,
                "x": _shown(history, design.x),
                "values": [None if np.isnan(value) else value for value in row],
                "smoothed": smoothed.get(design.id),
                "why": [reasons.get(design.id, {}).get(name, "") for name in campaign.oracles],
            }
            for design, kind, row in zip(
                history.designs, kinds.tolist(), values.tolist(), strict=True
            )
        ],
        "predicted": [
            {"kind": "predicted", "x": _shown(history, entry["x"])}
            | {key: [entry[key][name] for name in campaign.outputs] for key in ("values", "std")}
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
            "correlation": [
                [analysis["correlation"][a][b] for b in campaign.outputs] for a in campaign.outputs
            ],
            "importance": [
                [analysis["importance"][a][v] for v in campaign.variables] for a in campaign.outputs
            ],
            "checks": [analysis["leave_one_out"][name] for name in campaign.outputs],
        },
    }


def _shown(history: History, x: dict[str, Any]) -> list[Any]:
    return [
        as_text(x[name]) if v.choices else x[name] for name, v in history.campaign.variables.items()
    ]


def _lane(history: History, job: int, worker: str) -> str:
    """A worker and its replacements share a lane."""
    slot = worker.split("-")[-2:-1]
    return " ".join([history.jobs[job - 1].oracle, *slot])
