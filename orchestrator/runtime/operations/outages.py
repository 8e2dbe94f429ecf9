"""Tells an oracle that is down from an oracle that fails at some designs.

After a streak of sudden failures that chance would hardly give, the oracle is *suspected*, and runs
only a *control*: a design at which it has worked. If the control fails too, the oracle is down, and
the streak is forgiven. If the control works, the streak's last job is run again, in case the outage
was short.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from oracles.outcome import Outcome, Status
from oracles.rules import SAYS
from orchestrator.campaign.evaluations.records import History, Job
from orchestrator.campaign.goals.tasks import Task
from orchestrator.planning.health import PATIENCE_AFTER_SUCCESS
from orchestrator.planning.open_jobs import OpenJob
from orchestrator.planning.scheduler import Scheduler

FIRST_REST, LONGEST_REST = 2.0, 60.0
SUDDEN_SECONDS = 15.0  # A failure is sudden if it comes sooner, or within half a usual run.
LEAST_STREAK = 3
# A streak is suspect below these probabilities. `LAST_CHANCE` applies when the budget is about to
# run out.
FALSE_ALARM, LAST_CHANCE = 0.01, 0.2


@dataclass
class Outage:
    """All that is known of one oracle's availability."""

    successes: int = 0
    failures: int = 0  # These failures came before the streak.
    worked: list[Job] = field(default_factory=list)  # These are the latest jobs that worked.
    streak: list[Job] = field(default_factory=list)
    streak_began: float = 0.0
    is_suspected: bool = False
    control: OpenJob | None = None
    # If the job with this id works, the listed jobs are forgiven.
    retest: tuple[int, list[Job]] | None = None
    refusals: int = 0  # This many attempts in a row have found the oracle unavailable.
    resting_until: float = 0.0
    cause: str = ""


class Outages:
    def __init__(
        self,
        scheduler: Scheduler,
        history: History,
        forgive: Callable[[list[Job]], None],
        pause: Callable[[str, str], None],
    ) -> None:
        self._scheduler, self._ledger = scheduler, scheduler.ledger
        self._oracles, self._forgive, self._pause = scheduler.campaign.oracles, forgive, pause
        self.of = {name: Outage() for name in self._oracles}
        for attempt in sorted(history.attempts, key=lambda attempt: attempt.finished or 0):
            record = history.jobs[attempt.job - 1]
            if record.status is not Status.SET_ASIDE and record.oracle in self.of:
                job = Job(record.id, record.design, record.oracle, {}, attempt.number, record.case)
                times = attempt.started, attempt.finished
                self._count(job, Outcome(attempt.status, {}, {}, attempt.message, "", "", *times))

    def admits(self, oracle: str, started_since: Callable[[float], int]) -> bool:
        """Return whether the oracle may start a job now.

        An oracle in trouble is tried with one job at a time, after each rest.
        """
        own = self.of[oracle]
        if own.is_suspected and self._ledger.next_up(oracle) is not own.control:
            return False
        is_tried = (own.refusals or own.is_suspected) and started_since(own.resting_until)
        return time.time() >= own.resting_until and not is_tried

    @property
    def any_refused(self) -> bool:
        return any(own.refusals for own in self.of.values())

    def note_running(self, oracle: str, began: float) -> None:
        """Note a running job, which shows after a while that its oracle is available again."""
        own = self.of[oracle]
        if own.resting_until <= began < time.time() - SUDDEN_SECONDS and not own.is_suspected:
            own.refusals = 0

    def judged(self, job: Job, outcome: Outcome) -> Outcome:
        """Return the outcome, as `unavailable` if an outage may have caused its failure.

        While an oracle is suspected, its failures say nothing of their designs.
        """
        own = self.of[job.oracle]
        is_control = own.control and own.control.job.id == job.id
        is_excused = is_control or (own.is_suspected and self._is_sudden(job, outcome))
        if is_excused and outcome.status.is_charged and outcome.status is not Status.DONE:
            return replace(outcome, status=Status.UNAVAILABLE, values={}, origins={})
        return outcome

    def note(self, job: Job, outcome: Outcome) -> None:
        """Take in an outcome that has been settled."""
        own, status = self.of[job.oracle], outcome.status
        is_control = bool(own.control and own.control.job.id == job.id)
        is_fresh = (outcome.started or time.time()) >= own.resting_until
        if status is Status.UNAVAILABLE and outcome.retry_after != 0:
            if is_control or (is_fresh and not own.is_suspected):
                self._rest(own, outcome)
            if is_control:
                self._forgive_streak(own)
        elif status.is_charged and is_control:
            self._clear(own)
        elif status.is_charged:
            own.refusals *= not is_fresh or own.is_suspected
            if own.retest and own.retest[0] == job.id:
                self._forgive(own.retest[1] * (status is Status.DONE))
                own.retest = None
            self._count(job, outcome)
            if not own.is_suspected and self._is_unlikely(job.oracle):
                self._suspect(job.oracle, outcome)
        elif status is Status.LOST and not own.is_suspected:
            own.refusals = 0
        self.keep_up()

    def keep_up(self) -> None:
        """Keep each suspected oracle's control at the head of its queue, at no cost."""
        for name, own in self.of.items():
            if not own.is_suspected or (own.control and own.control.job.id in self._ledger.running):
                continue
            queue = self._ledger.queued[name]
            if own.control and own.control in queue:
                if queue[0] is own.control and not (own.control.price or self._scheduler.ending):
                    continue
                self._ledger.cancel([own.control])
            own.control = None if self._scheduler.ending else self._control(own)
            own.is_suspected = own.control is not None

    def _count(self, job: Job, outcome: Outcome) -> None:
        own = self.of[job.oracle]
        if outcome.status is Status.DONE:
            own.successes, own.worked = own.successes + 1, [*own.worked[-9:], job]
        if self._is_sudden(job, outcome):
            own.streak_began = own.streak_began if own.streak else outcome.started or 0
            own.streak.append(job)
        elif outcome.status.is_charged:
            own.failures += outcome.status.is_failure
            # A long job that began before an outage may well end properly during it.
            if (outcome.started or 0) >= own.streak_began and not own.is_suspected:
                own.failures, own.streak = own.failures + len(own.streak), []

    def _is_sudden(self, job: Job, outcome: Outcome) -> bool:
        seconds = (outcome.finished or 0) - (outcome.started or 0)
        usual = self._scheduler.pace.seconds.get(job.oracle, 0)
        is_early = seconds < max(usual / 2, SUDDEN_SECONDS) or outcome.status is Status.TIMED_OUT
        is_judged = outcome.message.startswith(f"fail_if{SAYS}") or outcome.is_in_doubt
        is_failure = outcome.status.is_charged and outcome.status.is_failure
        return is_failure and is_early and not is_judged and not self._oracles[job.oracle].is_told

    def _is_unlikely(self, oracle: str) -> bool:
        own, settings = self.of[oracle], self._oracles[oracle]
        length = len({job.design for job in own.streak})
        chance = math.pow((own.failures + 0.5) / (own.failures + own.successes + 1), length)
        is_last = not self._ledger.queued[oracle] and not self._ledger.can_afford(
            self._scheduler.layout.whole_cost
        )
        is_long = length >= LEAST_STREAK and chance < FALSE_ALARM
        is_fatal = length >= max(PATIENCE_AFTER_SUCCESS * settings.max_failures - 1, 1)
        return bool(own.successes) and (is_long or is_fatal or (is_last and chance < LAST_CHANCE))

    def _suspect(self, oracle: str, outcome: Outcome) -> None:
        own = self.of[oracle]
        if self._oracles[oracle].repeat_lost:
            own.is_suspected, own.cause = True, outcome.message
            own.resting_until = time.time() + FIRST_REST
        elif len(own.streak) >= LEAST_STREAK:
            self._pause(oracle, f"it seems to be down, as {len(own.streak)} jobs failed at once")
            own.streak = []

    def _control(self, own: Outage) -> OpenJob | None:
        tasks, ledger = self._scheduler.campaign.tasks, self._ledger
        for job in reversed(own.worked):
            row, task = job.design - 1, tasks.index.get(Task(job.oracle, job.case))
            if task is not None and not ledger.states.pending_at(row)[task]:
                entry = OpenJob(job, task, 0.0)
                if not ledger.is_waiting(entry) and not any(
                    map(self._scheduler.damage_of, ledger.suppliers(entry))
                ):
                    return ledger.enqueue(row, task, behind=(), price=0.0)
        return None

    def _rest(self, own: Outage, outcome: Outcome) -> None:
        own.refusals, own.cause = own.refusals + 1, outcome.message
        rest = min(FIRST_REST * 1.5 ** min(own.refusals - 1, 20), LONGEST_REST)
        own.resting_until = time.time() + (outcome.retry_after or rest)

    def _forgive_streak(self, own: Outage) -> None:
        streak, own.streak = own.streak, []
        self._forgive(streak)

    def _clear(self, own: Outage) -> None:
        """End the suspicion, since the control has worked.

        If a streak is left, no control failed during it, so the streak's last job is run again.
        """
        if own.streak:
            own.failures += len(own.streak)
            own.retest, own.streak = (own.streak[-1].id, own.streak[:-1]), own.streak[-1:]
            self._forgive_streak(own)
        own.is_suspected, own.control, own.refusals, own.resting_until = False, None, 0, 0.0
