"""The content of a live page.

The content is computed on request. Each refresh is followed by a pause in proportion to the time
that it took.
"""

import threading
import time
from contextlib import suppress
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from oracles.privacy import private_files
from oracles.spec import STDOUT
from oracles.templates import as_text
from oracles.text import tail
from orchestrator.campaign.evaluations.records import History, Job, State, has_run
from orchestrator.report import terminal
from orchestrator.report.page import page
from orchestrator.report.status import running_jobs
from orchestrator.result import Result
from orchestrator.store import database
from orchestrator.store.places import attempt_directory
from orchestrator.watch.modeller import Modeller

# Refreshing pauses this many times as long as a page took, to leave the cores to the driver.
PAGE_REST = 10
MAX_LISTED = 100
WAITING = (
    '<!doctype html><meta http-equiv="refresh" content="1"><link rel="icon" href="data:,">'
    "<p>Waiting for a run in {}."
)


class View:
    def __init__(self, directory: Path) -> None:
        self.directory, self._lock, self._model_lock = directory, threading.Lock(), threading.Lock()
        self._shown: tuple[Any, ...] = ()
        self._version, self._page, self._stamp = 0, "", (0, 0)
        self._next_reading = 0.0

        if self.has_begun:  # A run that cannot be read is refused at once.
            self._modeller.follow(self._result)

    @property
    def has_begun(self) -> bool:
        return (self.directory / database.FILE_NAME).exists()

    @cached_property
    def _result(self) -> Result:
        return Result(self.directory)

    @cached_property
    def _modeller(self) -> Modeller:
        return Modeller(self._result)

    def page(self) -> str:
        if not self.has_begun:
            return WAITING.format(escape(str(self.directory)))
        self._refresh()
        return self._page

    def news(self, version: Any) -> dict[str, Any]:
        """Return the forecast, the running jobs, and the page if `version` is out of date."""
        self._refresh()
        history = self._result._history
        news = {"version": self._version, "forecast": forecast(history)}
        news["running"] = [self._row(job) for job in running_jobs(history)[:MAX_LISTED]]
        return news | ({"page": self._page} if version != self._version else {})

    def slices(self, design: int) -> dict[str, Any]:
        with self._model_lock:
            return self._modeller.result._slices(self._result._design(design))

    def predict(self, given: dict[str, Any]) -> dict[str, Any]:
        """Predict the goals at the nearest valid design, since sliders ignore steps and groups."""
        with self._model_lock:
            result = self._modeller.result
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

    def is_private(self, file: Path) -> bool:
        attempt, *within = file.relative_to(self.directory / "jobs").parts
        return bool(private_files(self.directory / "jobs" / attempt, ["/".join(within)]))

    def inside(self, relative: str | Path) -> Path | None:
        """Return the resolved path if it exists inside the run's jobs directory, or else None."""
        with suppress(OSError, ValueError, RuntimeError):
            path = (self.directory / relative).resolve(strict=True)
            return path if path.is_relative_to(self.directory / "jobs") else None
        return None

    def _refresh(self) -> None:
        with self._lock:
            if time.monotonic() < self._next_reading:
                return
            started, file = time.thread_time(), (self.directory / database.FILE_NAME).stat()
            stamp = file.st_mtime_ns, file.st_size
            # The store is always read again while the run is live, because its driver may die.
            if stamp != self._stamp or self._result.state == State.RUNNING:
                self._result, self._stamp = Result(self.directory), stamp
                self._modeller.follow(self._result)
            self._modeller.fit_if_due()
            history, findings = self._result._history, self._modeller.findings
            shown: tuple[Any, ...] = (
                history.jobs,
                history.state,
                history.message,
                history.changes,
                findings,
            )
            shown += (history.pools,)
            if shown != self._shown:
                self._page = page(self._result._for_the_front(), findings, is_live=True)
                self._shown, self._version = shown, self._version + 1
            # The first page also loads the libraries.
            rest = PAGE_REST * (time.thread_time() - started) if self._version > 1 else 0
            self._next_reading = time.monotonic() + rest

    def _row(self, running: dict[str, Any]) -> list[str]:
        job = Job(running["job"], running["design"], running["oracle"], {}, running["attempt"])
        file = self.inside(attempt_directory(self.directory, job) / STDOUT)
        is_shown = file and file.is_file() and not self.is_private(file)
        output = tail(file, 600).splitlines()[-3:] if file and is_shown else []
        values = (f"{name} = {terminal.number(v)}" for name, v in running["values"].items())
        return [
            *(str(job.id), str(job.design), ", ".join(filter(None, [job.oracle, running["case"]]))),
            terminal.duration(running["age"]),
            "" if running["progress"] is None else f"{running['progress']:.0%}",
            ", ".join(values),
            "\n".join(output),
        ]


def _failed_nearby(history: History, x: dict[str, Any]) -> int | None:
    """Return the number of the nearest design that has been run, if a job failed there."""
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
