"""Notices an oracle that is broken, as opposed to one that fails at some designs."""

from collections import defaultdict

from oracles.outcome import Outcome, Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import History, Job

MAX_FALSE_STARTS = 3
MAX_LOSSES = 5
PATIENCE_AFTER_SUCCESS = 3


class Health:
    def __init__(self, campaign: Campaign, history: History) -> None:
        self._campaign = campaign
        self._worked = {job.oracle for job in history.jobs if job.status is Status.DONE}
        self._streaks: dict[str, list[int]] = defaultdict(list)  # designs, since the last success
        self._last_failure: dict[str, Outcome] = {}
        last = {attempt.job: attempt for attempt in history.attempts}
        for attempt in sorted(last.values(), key=lambda attempt: attempt.finished or 0):
            job = history.jobs[attempt.job - 1]
            if job.status is Status.DONE or job.status.is_failure:
                outcome = Outcome(
                    job.status, {}, {}, attempt.message, attempt.stderr, attempt.directory
                )
                self._note(job.oracle, job.design, outcome)

    def job_ended(self, job: Job, outcome: Outcome) -> str | None:
        """The reason to stop the campaign, if this was one failure too many."""
        self._note(job.oracle, job.design, outcome)
        return self._complaint(job.oracle) if self._is_broken(job.oracle) else None

    def never_worked(self) -> str | None:
        """The reason why a campaign that has ended is a failure."""
        return next(map(self._complaint, self._hopeless()), None)

    def forgive(self) -> list[int]:
        """The designs that a broken oracle spoiled, to be tried again now that it may be mended."""
        broken = {name for name in self._streaks if self._is_broken(name)} | set(self._hopeless())
        return sorted({design for name in broken for design in self._streaks.pop(name)})

    def _hopeless(self) -> list[str]:
        return [
            name for name, streak in self._streaks.items() if streak and name not in self._worked
        ]

    def _note(self, oracle: str, design: int, outcome: Outcome) -> None:
        if outcome.status is Status.DONE:
            self._worked.add(oracle)
            self._streaks[oracle].clear()
        else:
            self._streaks[oracle].append(design)
            self._last_failure[oracle] = outcome

    def _is_broken(self, oracle: str) -> bool:
        patience = PATIENCE_AFTER_SUCCESS if oracle in self._worked else 1
        return len(self._streaks[oracle]) >= patience * self._campaign.oracles[oracle].max_failures

    def _complaint(self, oracle: str) -> str:
        count = len(self._streaks[oracle])
        return complaint(
            f"oracle {oracle} failed {count} jobs in a row", self._last_failure[oracle]
        ) + (" If it only fails in part of the space, raise its max_failures.")


def complaint(headline: str, outcome: Outcome) -> str:
    lines = [f"{headline}. The last attempt: {outcome.status}: {outcome.message}"]
    if outcome.directory:
        lines.append(f"directory: {outcome.directory}")
    if outcome.stderr:
        lines.append("its output ended:\n  " + "\n  ".join(outcome.stderr.splitlines()[-15:]))
    return "\n".join([*lines, "Mend it and run the same command again to resume."])
