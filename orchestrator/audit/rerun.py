"""Runs stored designs again with the files that their run has kept. The run is only read."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from oracles.attempt import Attempt
from oracles.outcome import Outcome, Status
from oracles.spec import CommandSpec, PythonSpec
from orchestrator.audit.comparing import Difference, differences, noise_at
from orchestrator.audit.restoring import restored
from orchestrator.campaign.evaluations.measurements import Measurements
from orchestrator.campaign.evaluations.records import History, JobRecord
from orchestrator.campaign.goals.tasks import Task, needed_by
from orchestrator.campaign.schema.needs import in_running_order
from orchestrator.errors import InputError
from orchestrator.results.progress import Progress
from orchestrator.runtime.probe import run_once
from orchestrator.store.places import artifact_of
from orchestrator.store.reading import read_fact


class Rerun:
    """The jobs that verified some designs. `faults` gathers what went wrong beside the values."""

    def __init__(self, run: Path, history: History, designs: Sequence[int]) -> None:
        self._run, self._history, self._campaign = run, history, history.campaign
        self._kept = read_fact(run, "kept", None)
        if self._kept is None:
            raise InputError(
                f"{run} kept no files to run again: it was written by an earlier release, or "
                "through `ask` or a Planner. `orchestrator run` keeps them when it resumes a run"
            )
        for number in designs:
            history.require_design(number)
        self.designs = list(dict.fromkeys(designs)) or [
            entry["design"] for entry in Progress(history).front()
        ]
        if not self.designs:
            raise InputError(f"the front of {run} is empty; name the designs to run again")
        self._jobs = {number: self._jobs_of(number - 1) for number in self.designs}
        used = {job.oracle for jobs in self._jobs.values() for job in jobs}
        self.oracles = [name for name in self._kept if name in used]
        self.left_out = {name: self._why_not(name) for name in sorted(used - set(self.oracles))}
        if not self.oracles:
            causes = "; ".join(f"{name} {why}" for name, why in self.left_out.items())
            raise InputError(f"there is nothing to run again: {causes or 'no result is stored'}")
        self.faults: list[str] = []
        self._done: dict[int, Outcome] = {}  # A job that several designs share runs once.

    @property
    def cost(self) -> float:
        jobs = {job.id: job.oracle for own in self._jobs.values() for job in own}
        return sum(self._campaign.oracles[n].cost for n in jobs.values() if n in self.oracles)

    def differences(
        self, scratch: Path, inputs: Path | None, say: Callable[[str], None]
    ) -> Iterator[list[Difference]]:
        """Run each design in turn, and yield how its values compare."""
        history, campaign, specs = self._history, self._campaign, {}
        for index, name in enumerate(self.oracles):
            folder, kept = scratch / f"oracle-{index}", self._kept[name]
            specs[name] = restored(
                self._run, campaign, name, kept, folder, inputs, self.faults.append
            )
        noise = noise_at(history, [number - 1 for number in self.designs])
        for (number, jobs), own in zip(self._jobs.items(), noise, strict=True):
            fresh = Measurements(campaign)
            fresh.add_design(history.designs[number - 1].x)
            for job in (job for job in jobs if job.oracle in specs):
                if job.id not in self._done:
                    self._done[job.id] = self._outcome(job, jobs, specs[job.oracle], scratch, say)
                if (outcome := self._done[job.id]).status is Status.DONE:
                    fresh.record(0, job.task, outcome.values, is_run=True)
                else:
                    self.faults.append(f"design {number}: {job.task} failed: {outcome.message}")
            yield list(differences(history, number - 1, fresh.values[0], own))

    def _jobs_of(self, row: int) -> list[JobRecord]:
        """Return the latest result of each task that the goals need, in the order of running."""
        history, campaign, found = self._history, self._campaign, dict[Task, JobRecord]()
        for job in (job for job in history.jobs if job.has_result):
            index = campaign.tasks.index.get(job.task)
            is_needed = index is not None and campaign.judge.required[index]
            is_outranked = job.task in found and job.status is Status.IMPORTED
            if is_needed and not is_outranked and row in history.served_by(job):
                found[job.task] = job
        order = list(in_running_order(campaign))
        return sorted(found.values(), key=lambda job: order.index(job.oracle))

    def _why_not(self, oracle: str) -> str:
        if self._campaign.oracles[oracle].is_told:
            return "is manual"
        if self._campaign.oracles[oracle].is_function:
            return "was given as a Python object, and so has no file to keep"
        return "was added after the last `orchestrator run`"

    def _outcome(
        self,
        job: JobRecord,
        beside: list[JobRecord],
        spec: CommandSpec | PythonSpec,
        scratch: Path,
        say: Callable[[str], None],
    ) -> Outcome:
        """A job gets the stored values of the jobs that it needs, and their fresh files."""
        history, campaign = self._history, self._campaign
        needed = (own for own in beside if own.task in needed_by(campaign, job.task))
        givers = [own for own in needed if campaign.oracles[own.oracle].passes]
        received = [
            scratch / "passed" / str(own.id)
            if own.id in self._done
            else artifact_of(self._run, campaign, own)
            for own in givers
        ]
        attempts = [attempt for attempt in history.attempts if attempt.job == job.id]
        x = history.inputs(job, attempts[-1].start.constants if attempts else None)
        place, artifact = scratch / f"job-{job.id}", scratch / "passed" / str(job.id)
        attempt = Attempt(job.id, x, job.case, place, received, artifact)
        return run_once(campaign, job.oracle, spec, attempt, say)
