"""The campaign's decisions as ask and tell, with no Ray and no disk."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from oracles.lines import Line
from oracles.outcome import Outcome, Status, share_of, values_so_far
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import History, Job, JobRecord
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.errors import InputError
from orchestrator.inputs.earlier import read_earlier
from orchestrator.inputs.oracle_files import model_problems
from orchestrator.planning.journal import NoJournal
from orchestrator.planning.scheduler import Scheduler
from orchestrator.results.analysis import through_noise
from orchestrator.results.flags import Flag, described, outlier_flags, with_flags
from orchestrator.results.front import Entries
from orchestrator.results.outliers import outliers
from orchestrator.strategy.decider import Decider
from orchestrator.tuning import TUNING, Tuning


class Planner:
    """Hands out jobs and takes their results, in any order."""

    def __init__(self, campaign: Campaign, *, _tuning: Tuning = TUNING) -> None:
        for problem in model_problems(campaign):
            raise InputError(problem.located)
        earlier = read_earlier(campaign)
        self._scheduler = Scheduler(History(campaign), NoJournal(), earlier, tuning=_tuning)
        self._decider = Decider(self._scheduler.layout)
        self._told: list[JobRecord] = []
        self._lines: dict[int, Line] = defaultdict(Line)  # by job

    @property
    def finished(self) -> bool:
        """No job is out, and none will follow."""
        if not self._scheduler.ledger.running:
            self._plan()
        return self._scheduler.finished

    @property
    def message(self) -> str:
        """Why the campaign is ending; empty until then."""
        return self._scheduler.ending[1] if self._scheduler.ending else ""

    @property
    def spent(self) -> float:
        return round(self._scheduler.ledger.spent, 9)

    @property
    def front(self) -> list[dict[str, Any]]:
        """The verified front so far, as `orchestrator front --json` gives it."""
        layout, ledger = self._scheduler.layout, self._scheduler.ledger
        entries = Entries(layout.campaign, ledger.design, ledger.verdict, ledger.readings)
        front = entries.front(
            through_noise(layout, ledger.points, ledger.given, ledger.values, ledger.runs)
        )
        return with_flags(front, self._flags([entry["design"] - 1 for entry in front], self._told))

    def ask(self) -> list[Job]:
        """What can start now. Empty only while jobs are out, or when the planner has finished."""
        self._plan()
        return [
            job
            for name, oracle in self._scheduler.campaign.oracles.items()
            for job in self._scheduler.start_up_to(name, oracle.workers, "")
        ]

    def tell(self, job: Job, values: Any) -> None:
        """Give a job's outputs by name, each a number or a curve `(xs, ys)`.

        One that is missing or not finite fails, and warns.

        One that is wildly unlike the others, and may put its design on the front, only warns.
        """
        outcome = self._settle(job, self._scheduler.campaign.outcome_of(job.oracle, values))
        if outcome.status is not Status.DONE:
            cause = f"job {job.id} ({job.oracle}) is charged as a failure: {outcome.message}"
            warnings.warn(cause, stacklevel=2)
            return
        told = JobRecord(job.id, job.design, job.oracle, Status.DONE, outcome.values, case=job.case)
        self._told.append(told)
        if self._may_lead(job.design - 1):
            for flag in self._flags([job.design - 1], [told]):
                warnings.warn(f"{described(asdict(flag))}. It is kept", stacklevel=2)

    def report(self, job: Job, share: float, values: Any) -> bool:
        """Give the outputs of a job that is this share done. Returns whether to go on.

        After False, the job is settled: it was pruned, or `fail_if` held.
        """
        campaign, given = self._scheduler.campaign, self._out(job)
        try:
            share = share_of(share)
        except ValueError as error:
            raise InputError(f"job {job.id}: {error}") from None
        outputs, curves = list(campaign.oracles[job.oracle].outputs), campaign.curves_of(job.oracle)
        line, found = self._lines[job.id], values_so_far(values, outputs, curves)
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
        """Have this design run next, and in full. What it leaves out is as in the baseline."""
        if self._scheduler.ending:
            raise InputError(f"cannot try this: {self.message}")
        try:
            self._scheduler.requests.add(x)
        except KeyProblem as problem:
            raise InputError(f"cannot try this: {problem.located}") from None

    def fail(self, job: Job, reason: str = "") -> None:
        self._settle(job, Outcome(Status.FAILED, message=str(reason)))

    def _may_lead(self, row: int) -> bool:
        ledger, goals = self._scheduler.ledger, self._scheduler.layout.goals
        verdict = ledger.verdict
        return not ledger.ended[row] and (
            not verdict.verified[row] or row in goals.front(verdict.values)
        )

    def _flags(self, rows: list[int], jobs: list[JobRecord]) -> list[Flag]:
        ledger, campaign = self._scheduler.ledger, self._scheduler.campaign
        names = {name for job in jobs for name in job.values}
        return outlier_flags(outliers(campaign, ledger.points, ledger.values, rows, names), jobs)

    def _out(self, job: Job) -> Job:
        entry = self._scheduler.ledger.running.get(job.id)
        if entry is None or (entry.job.attempt, entry.job.oracle) != (job.attempt, job.oracle):
            raise InputError(f"job {job.id} is not out: it was answered already, or never asked")
        return entry.job

    def _settle(self, job: Job, outcome: Outcome) -> Outcome:
        job, trace = self._out(job), self._lines.pop(job.id, Line()).trace
        outcome = self._scheduler.judged(job, replace(outcome, trace=trace))
        self._scheduler.settle(job, outcome)
        return outcome

    def _plan(self) -> None:
        while snapshot := self._scheduler.advance():
            try:
                proposal = self._decider.decide(snapshot)
            except BaseException:  # such as Ctrl-C in a notebook, after which the loop is run again
                self._scheduler.withdraw()
                raise
            self._scheduler.accept(proposal)
