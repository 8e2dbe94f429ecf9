"""An ask-and-tell interface to a campaign's decisions, which needs no Ray."""

import warnings
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from oracles.lines import Line
from oracles.outcome import Outcome, Status, share_of, values_so_far
from orchestrator.api import run_directory
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import History, Job, JobRecord, State
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.user_designs import design_to_try
from orchestrator.errors import CampaignError, InputError
from orchestrator.inputs.earlier import read_earlier
from orchestrator.inputs.mistakes import refuse_mistakes
from orchestrator.inputs.oracle_files import model_problems
from orchestrator.planning.scheduler import Scheduler
from orchestrator.result import Result
from orchestrator.results.flags import Flag, described, outlier_flags
from orchestrator.results.outliers import outliers
from orchestrator.revision.orders import Orders
from orchestrator.revision.related import related_sources
from orchestrator.runtime.bookkeeper import Bookkeeper
from orchestrator.runtime.launch import open_run
from orchestrator.runtime.watched_files import WatchedFiles
from orchestrator.store import database
from orchestrator.store.manual import WORKER
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store
from orchestrator.tuning import TUNING, Tuning

if TYPE_CHECKING:
    from orchestrator.strategy.decider import Decider


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=3)


class Planner:
    """A planner hands out jobs and accepts their results in any order.

    With `out`, every call is stored in that directory before it returns, and a new planner on the
    same directory resumes the run. `same` names changes that cannot affect any result, as `--same`
    does.
    """

    def __init__(
        self,
        campaign: Campaign,
        out: str | PathLike[str] | None = None,
        *,
        same: str | Iterable[str] = (),
        _tuning: Tuning = TUNING,
        _say: Callable[[str], None] = _warn,
    ) -> None:
        for problem in model_problems(campaign):
            raise InputError(problem.located)
        self._directory = None if out is None else run_directory(campaign, out)
        watched = None
        with ExitStack() as stack:
            if self._directory:
                _refuse_jobs_of_a_driver(self._directory)
                store, _, history, sources, earlier, notes = open_run(
                    stack, campaign, self._directory, Orders.of((), same)
                )
                watched = WatchedFiles(campaign, sources, store)
                store.set_fact("starting", "")
                stack.callback(_mark_closed, store)
                for note in notes:
                    _say(note)
            else:
                refuse_mistakes(campaign)
                store, earlier = Store(None), read_earlier(campaign)
                history = History(campaign, related=related_sources(campaign))
                store.set_fact("related", history.related)
            if earlier.notes[1:]:  # Some of the earlier data was left out or averaged.
                _say("; ".join(earlier.notes))
            self._store = store
            self._scheduler = Scheduler(history, store, earlier, tuning=_tuning)
            self._bookkeeper = Bookkeeper(self._scheduler, store, history, watched)
            store.commit()
            self._close = weakref.finalize(self, stack.pop_all().close)
        # This is the store's version when it was last searched for answers.
        self._version: int | None = None
        self._lines: dict[int, Line] = defaultdict(Line)  # The keys are job numbers.

    def close(self) -> None:
        """Release the run directory, so that another planner or a driver can use it."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def finished(self) -> bool:
        """The planner has finished when no job awaits a result and no further job will follow."""
        with self._storing():
            if not self._scheduler.ledger.running:
                self._plan()
        return self._scheduler.finished

    @property
    def pending(self) -> list[Job]:
        """The pending jobs await a result, and include jobs handed out before a restart."""
        with self._storing():
            return [entry.job for _, entry in sorted(self._scheduler.ledger.running.items())]

    def result(self) -> Result:
        """Return a snapshot of the run in its current state."""
        if self._directory and not self._close.alive:
            return Result(self._directory)
        with self._storing():
            history = self._store.history(self._scheduler.campaign)
        ending = self._scheduler.ending if self._scheduler.finished else None
        state, message = ending or (State.RUNNING, "")
        return Result(self._directory, replace(history, state=state, message=message))

    @property
    def message(self) -> str:
        """The message says why the campaign is ending, and is empty until then."""
        return self._scheduler.ending[1] if self._scheduler.ending else ""

    @property
    def spent(self) -> float:
        if self._directory and self._close.alive:
            with self._storing():  # A command may have stored an answer meanwhile.
                pass
        return round(self._scheduler.ledger.spent, 9)

    @property
    def front(self) -> list[dict[str, Any]]:
        """The front lists the best verified designs so far, as `orchestrator front --json` does."""
        return self.result().front

    def ask(self) -> list[Job]:
        """Return the jobs that can start now.

        The list is empty only while other jobs await their results, or when the planner has
        finished.
        """
        return self._start(list(self._scheduler.campaign.oracles))

    def tell(self, job: Job, values: Any) -> None:
        """Record a job's outputs, given by name, each as a number or a curve `(xs, ys)`.

        If an output is missing or not finite, the job fails and a warning is issued. An outlier
        that may put its design on the front is kept, with a warning.
        """
        outcome = self._settle(job, self._scheduler.campaign.outcome_of(job.oracle, values))
        if outcome.status is not Status.DONE:
            cause = f"job {job.id} ({job.oracle}) is charged as a failure: {outcome.message}"
            warnings.warn(cause, stacklevel=2)
            return
        told = JobRecord(job.id, job.design, job.oracle, Status.DONE, outcome.values, case=job.case)
        if self._may_lead(job.design - 1):
            for flag in self._flags([job.design - 1], [told]):
                warnings.warn(f"{described(asdict(flag))}. It is kept", stacklevel=2)

    def report(self, job: Job, share: float, values: Any) -> bool:
        """Record a running job's outputs so far, and return whether the job should continue.

        `share` is the fraction of the job that is done. After False, the job is settled: either it
        was pruned, or its `fail_if` condition held.
        """
        campaign, given = self._scheduler.campaign, self._out(job)
        try:
            share = share_of(share)
        except ValueError as error:
            raise InputError(f"job {job.id}: {error}") from None
        outputs, curves = list(campaign.oracles[job.oracle].outputs), campaign.curves_of(job.oracle)
        line, found = self._lines[job.id], values_so_far(values, outputs, curves)
        if isinstance(values, Mapping) and values and not values.keys() & set(outputs):
            _warn(f"job {job.id}: its report names none of its outputs, {', '.join(outputs)}")
        line.post(share, {name: value for name, value in found.items() if name not in curves})
        rule = campaign.fail_ifs.get(job.oracle)
        if rule and (complaint := rule.complaint(given.x, found, share)):
            self._settle(job, Outcome(Status.FAILED, message=complaint, share=share))
        elif not self._scheduler.goes_on(given, line.trace):
            self._settle(job, Outcome(Status.PRUNED, share=share))
        else:
            return True
        return False

    def try_design(self, x: Mapping[str, Any]) -> None:
        """Queue a design to be run next, and in full.

        Variables that `x` leaves out take their values from the baseline.
        """
        if self._scheduler.ending:
            raise InputError(f"cannot try this: {self.message}")
        try:
            design = design_to_try(self._scheduler.campaign, x)
        except KeyProblem as problem:
            raise InputError(f"cannot try this: {problem.located}") from None
        with self._storing():
            self._store.append_to_fact("tries", design)
            self._bookkeeper.poll()

    def fail(self, job: Job, reason: str = "") -> None:
        self._settle(job, Outcome(Status.FAILED, message=str(reason)))

    def _start(self, oracles: list[str]) -> list[Job]:
        with self._storing():
            self._plan()
            workers = {name: self._scheduler.campaign.oracles[name].workers for name in oracles}
            return [j for n in oracles for j in self._scheduler.start_up_to(n, workers[n], WORKER)]

    @contextmanager
    def _storing(self) -> Iterator[None]:
        """Take in what commands have stored since the last call, and commit on leaving."""
        scheduler, store = self._scheduler, self._store
        if self._directory and not self._close.alive:
            raise InputError("this planner was closed; make another on the same directory")
        try:
            if self._directory:
                store.lock()
                if self._version != (version := store.version()):
                    for job in [entry.job for entry in scheduler.ledger.running.values()]:
                        if outcome := store.told(job):
                            self._bookkeeper.settle(job, outcome)
                    self._version = version
                self._bookkeeper.poll()
            yield
            self._bookkeeper.appraise()
        finally:
            ending = scheduler.ending if scheduler.finished else None
            store.set_fact("state", ending or [State.RUNNING, ""])
            store.set_fact("elapsed", scheduler.elapsed)
            store.commit()

    @cached_property
    def _decider(self) -> "Decider":
        from orchestrator.strategy.decider import Decider  # This import is slow.

        return Decider(self._scheduler.layout, is_watched=bool(self._directory))

    def _may_lead(self, row: int) -> bool:
        ledger, goals = self._scheduler.ledger, self._scheduler.layout.goals
        verdict = ledger.verdict
        return not ledger.has_ended(row) and (
            not verdict.verified[row] or row in goals.front(verdict.values)
        )

    def _flags(self, rows: list[int], jobs: list[JobRecord]) -> list[Flag]:
        ledger, campaign = self._scheduler.ledger, self._scheduler.campaign
        names = {name for job in jobs for name in job.values}
        return outlier_flags(
            outliers(campaign, ledger.points, ledger.values, rows, names), jobs, ledger.twins
        )

    def _out(self, job: Job) -> Job:
        entry = self._scheduler.ledger.running.get(job.id)
        if entry is None or (entry.job.attempt, entry.job.oracle, entry.job.design) != (
            job.attempt,
            job.oracle,
            job.design,
        ):
            raise InputError(f"job {job.id} is not out: it was answered already, or never asked")
        return entry.job

    def _settle(self, job: Job, outcome: Outcome) -> Outcome:
        with self._storing():
            job, trace = self._out(job), self._lines.pop(job.id, Line()).trace
            return self._bookkeeper.settle(job, replace(outcome, trace=trace))

    def _plan(self) -> None:
        while snapshot := self._scheduler.advance():
            try:
                self._store.commit()  # Commit first, so that no command waits for the decision.
                proposal = self._decider.decide(snapshot)
            except BaseException:  # After Ctrl-C in a notebook, the loop may be run again.
                self._scheduler.withdraw()
                raise
            self._scheduler.accept(proposal)


def _refuse_jobs_of_a_driver(directory: Path) -> None:
    """Raise InputError if jobs that a driver started are still open.

    Their results may be waiting on a cluster or in the outbox, where only a driver looks.
    """
    attempts = read_history(directory).attempts if (directory / database.FILE_NAME).exists() else []
    if any(a.status is Status.RUNNING and a.worker != WORKER for a in attempts):
        raise InputError(f"a driver has jobs out in {directory}; let `run` finish them first")


def _mark_closed(store: Store) -> None:
    with suppress(CampaignError, InputError):
        if store.fact("state")[0] == State.RUNNING:
            message = "go on with `orchestrator ask`, or with a Planner on this directory"
            store.set_fact("state", [State.STOPPED, message])
            store.commit()
