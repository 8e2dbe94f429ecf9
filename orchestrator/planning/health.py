"""Detection of an oracle that is broken, as opposed to one that fails at some designs."""

from collections import Counter, defaultdict

from oracles.outcome import Outcome, Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import History, Job, JobRecord
from orchestrator.campaign.goals.tasks import Task

MAX_FALSE_STARTS = 3
MAX_LOSSES = 20
PATIENCE_AFTER_SUCCESS = 3


class Health:
    def __init__(self, campaign: Campaign, history: History, spares_stand_ins: bool) -> None:
        self._spares_stand_ins = spares_stand_ins
        self._campaign = campaign
        done = (job for job in history.jobs if job.status is Status.DONE)
        self._worked = {task for job in done for task in self._watched(job)}
        # A streak holds the designs at which a task has failed since its last success.
        self._streaks: dict[Task, set[int]] = defaultdict(set)
        self._last_failure: dict[Task, Outcome] = {}
        self._lost_files = Counter[tuple[int, Task]]()
        last = {attempt.job: attempt for attempt in history.attempts}
        for attempt in sorted(last.values(), key=lambda attempt: attempt.finished or 0):
            job = history.jobs[attempt.job - 1]
            is_idle = job.task not in campaign.tasks.index
            if (job.status is Status.DONE or job.status.is_failure) and not is_idle:
                outcome = Outcome(
                    job.status, {}, {}, attempt.message, attempt.stderr, attempt.directory
                )
                self._note(job, outcome)

    def job_ended(self, job: Job, outcome: Outcome) -> str | None:
        """Note an outcome, and return a reason to stop the campaign if its oracle is broken."""
        self._note(job, outcome)
        return next(map(self._complaint, filter(self._is_broken, self._watched(job))), None)

    def files_lost(self, job: JobRecord, cause: str) -> str | None:
        """Note that a job's files are lost, and return a reason to stop if that keeps happening."""
        self._lost_files[job.design, job.task] += 1
        if self._lost_files[job.design, job.task] < MAX_FALSE_STARTS:
            return None
        return f"again and again, {cause}. See that the run directory keeps its files, and resume"

    def never_worked(self) -> str | None:
        """Return why an ended campaign is a failure, if one of its tasks has only ever failed."""
        return next(map(self._complaint, self._hopeless()), None)

    def forgive(self) -> list[int]:
        """Clear the streaks of broken oracles, and return their designs to be tried again."""
        broken = {name for name in self._streaks if self._is_broken(name)} | set(self._hopeless())
        return sorted({design for name in broken for design in self._streaks.pop(name)})

    def forget(self, oracle: str) -> None:
        """Drop the oracle's streaks of failures, as an outage may have caused them."""
        for task in [task for task in self._streaks if task.oracle == oracle]:
            del self._streaks[task]

    def _hopeless(self) -> list[Task]:
        """Return the tasks that have failed and never worked.

        Stand-ins do not count, and nor does a case that failed at its only design.
        """
        return [
            task
            for task, streak in self._streaks.items()
            if len(streak) > (task.case is not None)
            and task not in self._worked
            and not self._campaign.only_stands_in(task.oracle)
        ]

    def _note(self, job: Job | JobRecord, outcome: Outcome) -> None:
        for task in self._watched(job):
            if outcome.status is Status.DONE:
                self._worked.add(task)
                self._streaks[task].clear()
            elif outcome.status is not Status.PRUNED:
                self._streaks[task].add(job.design)
                self._last_failure[task] = outcome

    def _is_broken(self, task: Task) -> bool:
        """Return whether the task has failed at too many designs in a row.

        A stand-in that has worked never counts as broken if the strategy can do without it.
        """
        oracle, has_worked = self._campaign.oracles[task.oracle], task in self._worked
        if has_worked and self._campaign.only_stands_in(task.oracle) and self._spares_stand_ins:
            return False
        patience = PATIENCE_AFTER_SUCCESS if has_worked else 1
        return len(self._streaks[task]) >= patience * oracle.max_failures

    def _complaint(self, task: Task) -> str:
        count = len(self._streaks[task])
        return complaint(
            f"oracle {task} failed {count} jobs in a row", self._last_failure[task]
        ) + (" If it only fails in part of the space, raise its max_failures.")

    def _watched(self, job: Job | JobRecord) -> list[Task]:
        """Return the tasks whose streaks the job counts for: its oracle, and its oracle's case.

        A stand-in is watched only as a whole, since no design needs any one of its cases.
        """
        oracle = self._campaign.oracles.get(job.oracle)
        case = None if oracle and self._campaign.only_stands_in(job.oracle) else job.case
        return list(dict.fromkeys([Task(job.oracle), Task(job.oracle, case)]))


def complaint(headline: str, outcome: Outcome) -> str:
    lines = [f"{headline}. The last attempt: {outcome.status}: {outcome.message}"]
    if outcome.directory:
        lines.append(f"directory: {outcome.directory}")
    if outcome.stderr:
        lines.append("its output ended:\n  " + "\n  ".join(outcome.stderr.splitlines()[-15:]))
    return "\n".join([*lines, "Mend it and run the same command again to resume."])
