"""Oversight follows the runs that are under way, and picks the runs to prune."""

from oracles.outcome import Outcome, Report, Status
from orchestrator.arrays import Floats
from orchestrator.campaign.evaluations.records import History
from orchestrator.planning.ledger import Ledger
from orchestrator.planning.open_jobs import OpenJob
from orchestrator.strategy.pruning.pruner import Pruner, Run
from orchestrator.strategy.snapshot import Layout


class Oversight:
    def __init__(self, layout: Layout, ledger: Ledger, history: History) -> None:
        self._layout, self._ledger = layout, ledger
        self.latest: dict[int, Report] = {}  # Each running job has its latest report here.
        # Each running job was last judged at this share of its run.
        self._looked_at: dict[int, float] = {}
        self._objections: dict[int, str] = {}
        self.restate(history)

    def restate(self, history: History) -> None:
        """Learn afresh from the runs that count in this history."""
        self.pruner, index = Pruner(self._layout), self._layout.campaign.tasks.index
        for attempt in history.attempts:
            job = history.jobs[attempt.job - 1]
            is_current = attempt.status is job.status and job.task in index
            if attempt.trace and is_current and job.status in (Status.DONE, Status.PRUNED):
                run = Run(job.design - 1, index[job.task], attempt.trace)
                self.pruner.note(run, job.status is Status.DONE)

    @property
    def estimates(self) -> tuple[Floats, Floats]:
        return self.pruner.estimates(self._ledger.points, self._ledger.values)

    def goes_on(self, entry: OpenJob, trace: list[Report], may_prune: bool) -> bool:
        number, ledger, tuning = entry.job.id, self._ledger, self._layout.tuning
        run = Run(entry.job.design - 1, entry.task, trace)
        if trace:
            self.latest[number] = trace[-1]
        is_due = (
            self._looked_at.get(number, 0) + tuning.prune_step - 1e-9
            <= run.share
            <= tuning.last_prune
        )
        if is_due and may_prune and not self._objections.get(number):
            self._looked_at[number] = run.share
            state = ledger.design(run.row), ledger.points, ledger.values, ledger.standing
            self._objections[number] = self.pruner.objection(run, *state)
        return not self._objections.get(number)

    def account_of(self, number: int, outcome: Outcome) -> str:
        """Return the message that explains why a run was pruned."""
        values = outcome.trace[-1][1] if outcome.trace else {}
        found = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
        why = self._objections.get(number)
        return (
            f"pruned at {outcome.share or 0:.0%}"
            + f", with {found}" * bool(found)
            + f": {why}" * bool(why)
        )

    def ended(self, entry: OpenJob, outcome: Outcome) -> None:
        for table in (self.latest, self._looked_at, self._objections):
            table.pop(entry.job.id, None)
        has_ended_well = outcome.status in (Status.DONE, Status.PRUNED)
        if outcome.trace and has_ended_well and not entry.only_teaches:
            run = Run(entry.job.design - 1, entry.task, outcome.trace)
            self.pruner.note(run, outcome.status is Status.DONE)
