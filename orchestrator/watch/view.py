"""What a live page shows. It is worked out when asked for, and rests in proportion."""

import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from oracles.spec import STDOUT
from oracles.templates import as_text
from oracles.text import tail
from orchestrator.campaign.records import History, Job, State, has_run
from orchestrator.errors import CampaignError, InputError
from orchestrator.report import terminal
from orchestrator.report.page import page
from orchestrator.report.status import running_jobs
from orchestrator.result import Result
from orchestrator.store import database
from orchestrator.store.places import attempt_directory

PAGE_REST, MODEL_REST = 10, 20  # times as long as each took, which leaves the cores to the driver
MAX_LISTED = 100


class View:
    def __init__(self, directory: Path) -> None:
        self.directory, self._lock, self._model_lock = directory, threading.Lock(), threading.Lock()
        self._result = self._modelled = Result(directory)
        self._findings: tuple[Any, dict[str, Any]] = (None, {})  # with their campaign
        self._shown: tuple[Any, ...] = ()
        self._version, self._page, self._stamp = 0, "", (0, 0)
        self._next_reading = self._next_fit = 0.0

    def page(self) -> str:
        self._refresh()
        return self._page

    def news(self, version: Any) -> dict[str, Any]:
        """With the page, unless the browser has this version of it."""
        self._refresh()
        history = self._result._history
        news = {"version": self._version, "forecast": forecast(history)}
        news["running"] = [self._row(job) for job in running_jobs(history)[:MAX_LISTED]]
        return news | ({"page": self._page} if version != self._version else {})

    def slices(self, design: int) -> dict[str, Any]:
        with self._model_lock:
            return self._with_model()._slices(self._result._design(design))

    def predict(self, given: dict[str, Any]) -> dict[str, Any]:
        """At the valid design that is nearest, as a slider knows no steps or groups."""
        with self._model_lock:
            result = self._with_model()
            campaign, x = result._history.campaign, dict[str, Any]()
            for name, variable in campaign.variables.items():
                value, choices = given.get(name), variable.choices or []
                x[name] = (
                    next((c for c in choices if as_text(c) == value), choices[0])
                    if choices
                    else value
                )
            x = campaign.space.decode(campaign.space.encode(x))
            row = result.predict(x).iloc[0]
        pairs = {
            n: [row.get(f"{kind}_{n}") for kind in ("predicted", "std")] for n in campaign.goals
        }
        rows = [
            [campaign.label_of(n), *(v if v is None or v == v else None for v in pair)]
            for n, pair in pairs.items()
        ]
        return {"x": x, "rows": rows, "failed": _failed_nearby(self._result._history, x)}

    def inside(self, relative: str | Path) -> Path | None:
        """A path under the run's jobs, unless a link leads out of them."""
        with suppress(OSError, ValueError, RuntimeError):
            path = (self.directory / relative).resolve(strict=True)
            return path if path.is_relative_to(self.directory / "jobs") else None
        return None

    def _with_model(self) -> Result:
        is_same = (
            self._modelled._history.campaign.model_dump()
            == self._result._history.campaign.model_dump()
        )
        return (
            self._modelled if is_same and self._findings[1].get("leave_one_out") else self._result
        )

    def _refresh(self) -> None:
        with self._lock:
            if time.monotonic() < self._next_reading:
                return
            started, file = time.thread_time(), (self.directory / database.FILE_NAME).stat()
            stamp = file.st_mtime_ns, file.st_size
            if stamp != self._stamp or self._result.state == State.RUNNING:  # its driver may die
                self._result, self._stamp = Result(self.directory), stamp
            history = self._result._history
            campaign = history.campaign.model_dump()
            if (history.current_analysis or {}).get("leave_one_out") and self._findings[
                0
            ] != campaign:
                self._findings, self._modelled = (
                    (campaign, history.current_analysis or {}),
                    self._result,
                )
            findings = self._findings[1] if self._findings[0] == campaign else {}
            is_idle = history.state is not State.RUNNING and self._next_fit < float("inf")
            may_fit = is_idle or time.monotonic() >= self._next_fit
            if findings.get("results") != history.results and may_fit:
                self._next_fit = float("inf")
                threading.Thread(target=self._fit, args=(history,), daemon=True).start()
            shown = (
                history.jobs,
                history.state,
                history.message,
                history.changes,
                id(self._findings),
            )
            if shown != self._shown:
                self._page = page(self._result._for_the_front(), findings, is_live=True)
                self._shown, self._version = shown, self._version + 1
            # The first page also loads the libraries.
            rest = PAGE_REST * (time.thread_time() - started) if self._version > 1 else 0
            self._next_reading = time.monotonic() + rest

    def _fit(self, history: History) -> None:
        started = time.thread_time()
        try:
            with suppress(CampaignError, InputError):
                result = Result(self.directory, history)
                findings = result._analysed().analysis or {}
                self._findings, self._modelled = (history.campaign.model_dump(), findings), result
        finally:
            self._next_fit = time.monotonic() + MODEL_REST * (time.thread_time() - started)

    def _row(self, running: dict[str, Any]) -> list[str]:
        job = Job(running["job"], running["design"], running["oracle"], {}, running["attempt"])
        file = self.inside(attempt_directory(self.directory, job) / STDOUT)
        output = tail(file, 600).splitlines()[-3:] if file and file.is_file() else []
        values = (f"{name} = {terminal.number(v)}" for name, v in running["values"].items())
        return [
            *(str(job.id), str(job.design), ", ".join(filter(None, [job.oracle, running["case"]]))),
            terminal.duration(running["age"]),
            "" if running["progress"] is None else f"{running['progress']:.0%}",
            ", ".join(values),
            "\n".join(output),
        ]


def _failed_nearby(history: History, x: dict[str, Any]) -> int | None:
    """The number of the nearest design that has been run, if a job failed there."""
    distances = np.linalg.norm(history.points - history.campaign.space.encode(x), axis=1)
    row = int(np.where(has_run(history.values, history.failed), distances, np.inf).argmin())
    return row + 1 if history.failed[row].any() else None


def forecast(history: History) -> str:
    budget = history.campaign.budget
    if history.state is not State.RUNNING:
        return f"No driver is running: the campaign is {history.state}."
    left = [budget.time - history.elapsed] if budget.time else []
    if budget.cost and history.spent and history.elapsed:
        left.append((budget.cost - history.spent) * history.elapsed / history.spent)
    if not left:
        return "It is running. The end can be forecast once a job has finished."
    return f"At the pace so far, it ends in about {terminal.duration(max(min(left), 0))}."
