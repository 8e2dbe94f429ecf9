"""The report: one HTML file that holds its data, its styles and its plotting library."""

import time
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from orchestrator.campaign.evaluations.records import History
from orchestrator.report import figures, terminal
from orchestrator.report.answer import answer
from orchestrator.report.page_data import in_run, page_data
from orchestrator.report.status import summarise
from orchestrator.report.targets import replacing
from orchestrator.results.economy import economy
from orchestrator.results.fates import blocking_limits
from orchestrator.results.progress import Progress
from orchestrator.results.wording import job_numbers

MAX_LISTED_FAILURES = 200
_SCRIPTS = ["plots.js", "cases.js", "curves.js", "table.js", "choice.js", "filters.js", "space.js"]
_SCRIPTS += ["live.js", "start.js"]


def write_report(
    history: History, file: Path, run: Path | None, slices: dict[int, Any] | None = None
) -> Path:
    with replacing(file, _is_report, run) as draft:
        draft.write_text(page(history, slices=slices), "utf-8", errors="replace")
    return file


def _is_report(file: Path) -> bool:
    with file.open("rb") as opened:
        return b": campaign report</title>" in opened.read(4096)


def page(
    history: History,
    findings: dict[str, Any] | None = None,
    slices: dict[int, Any] | None = None,
    is_live: bool = False,
) -> str:
    """Return the report as HTML.

    `slices` maps some design numbers to their slice figures. A live page instead requests its
    slices and its scripts from the server.
    """
    assets, findings = files(__package__) / "assets", findings or history.current_analysis or {}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"number": terminal.number, "duration": terminal.duration, "date": _date}
    environment.filters |= {"share": terminal.share, "jobs": job_numbers}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    status, progress = summarise(history), Progress(history)
    data = page_data(history, progress, findings)
    data |= {"slices": slices or {}, "is_live": is_live}
    drawn = {"front": figures.front(data), "by-cost": figures.progress(data)}
    drawn["by-time"] = figures.progress(data, by_time=True)
    if data["model"]:
        drawn["importance"] = figures.importance(data)
    data["figures"] = drawn
    failures = [attempt for attempt in history.attempts if attempt.status.is_failure]
    return environment.from_string((assets / "report.html.j2").read_text("utf-8")).render(
        status=status,
        operations=[*terminal.host_lines(status), *terminal.waiting_lines(status)],
        warnings=terminal.warnings(status["flags"], status["before_edit"]),
        written=_date(time.time()),
        nearest=progress.nearest_to_feasible(),
        blocking=[] if status["front_size"] else blocking_limits(history),
        failure_groups=data["failure_groups"],
        economy=economy(history),
        answer=answer(history, progress),
        sources=findings.get("sources", []),
        failure_count=len(failures),
        failures=[
            (
                attempt,
                history.jobs[attempt.job - 1],
                in_run(attempt.directory),
                history.designs[history.jobs[attempt.job - 1].design - 1].x,
            )
            for attempt in failures[-MAX_LISTED_FAILURES:]
        ],
        data=data,
        pressures=findings.get("pressures"),
        fits=findings.get("identifiability", []),
        yields=(history.current_analysis or {}).get("yields"),
        least_yield=history.campaign.least_yield,
        price_of_yield=progress.price_of_yield(),
        unseen=history.results - findings.get("results", history.results),
        changes=history.changes,
        label=history.campaign.label_of,
        style=(assets / "report.css").read_text("utf-8"),
        scripts=[] if is_live else [scripts()],
    )


def scripts() -> str:
    assets = files(__package__) / "assets"
    own = ((assets / name).read_text("utf-8") for name in _SCRIPTS)
    return ";\n".join([get_plotlyjs(), '(() => {\n"use strict"', *own, "})()"])


def _date(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(seconds))
