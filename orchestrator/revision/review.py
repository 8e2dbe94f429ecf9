"""Reads each stored job again, and judges it by the rules for failing that the campaign has now."""

from dataclasses import replace
from pathlib import Path

from oracles.curves import Values
from oracles.outcome import Status
from oracles.rules import SAYS
from orchestrator.campaign.evaluations.jobs import Standing, StoredJob
from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.evaluations.reducing import Reducer
from orchestrator.campaign.evaluations.worth import Ruling
from orchestrator.revision.rereading import Reading, Rereader


class Review:
    def __init__(self, before: History, after: History, run: Path) -> None:
        """Prepare the review. `after` has the new campaign, and the designs in its terms."""
        self._after, self._designs = after.campaign, after.designs
        self._former = {name: Reading.of(before.campaign, name) for name in before.campaign.oracles}
        self._rereaders = {name: Rereader(self._after, name, run) for name in self._after.oracles}
        self._places = {attempt.job: attempt.directory for attempt in before.attempts}
        last = {attempt.job: attempt for attempt in before.attempts}.values()
        self._caught = {a.job for a in last if a.status is Status.FAILED and SAYS in a.message}
        # `fail_if` failed these jobs at their end, so their values are whole.
        self._judged = {a.job for a in last if a.message.startswith(f"fail_if{SAYS}")}

    def noted(self, job: StoredJob) -> StoredJob:
        """Note how the job was read, before the stored campaign stops showing that."""
        former = self._former.get(job.oracle)
        is_due = former and job.basis and not job.reading
        today = self._rereaders[job.oracle].reading if job.oracle in self._rereaders else None
        return replace(job, reading=vars(former)) if is_due and former != today else job

    def revalued(self, job: StoredJob) -> Ruling:
        reader, place = self._rereaders[job.oracle], self._places.get(job.id, "")
        outdated = job.with_standing(Standing.OUTDATED)
        then = Reading(**job.reading) if job.reading else reader.reading
        if job.status is Status.RUNNING and job.task not in self._after.tasks.index:
            return Ruling(outdated, "no goal needs it")
        if job.status is Status.IMPORTED:
            values = {name: value for name, value in job.outputs.items() if name in reader.readers}
            return Ruling(job.counting({} if self._shortfall(job, values) else values))
        was_judged = job.status is Status.FAILED and job.id in self._judged and bool(job.outputs)
        if job.id in self._caught and reader.reading.fail_on != then.fail_on and not was_judged:
            # The job's later steps never ran, and its exit code is not known.
            return Ruling(outdated, "its rules for failing have changed")
        if job.status not in (Status.DONE, Status.BAD_OUTPUT) and not was_judged:
            return Ruling(job)
        if reader.has_failed(place, then):
            return Ruling(outdated, "fail_on now matches, or succeed_on does not")
        former = self._former[job.oracle].readers if job.oracle in self._former else {}
        known = reader.unchanged(job.counted or {}, former)
        known |= reader.unchanged(job.outputs, then.readers)
        read = reader.completed(known, job.extras, place, then)
        values = read.values
        # An origin holds for as long as the reader that noted it.
        kept = {n: o for n, o in job.origins.items() if former.get(n) == reader.readers.get(n)}
        job = replace(job, origins=kept | read.origins)
        short, complaint = self._shortfall(job, values), self._complaint(job, values)
        is_whole = values and reader.is_whole(values)
        if job.status is not Status.DONE and (short or complaint or not is_whole):
            return Ruling(replace(job, counted=None))
        if complaint:
            return Ruling(outdated, "fail_if now holds")
        if short:
            return Ruling(outdated, f"a curve is too short: {short}")
        if reader.readers and not values and job.outputs:
            return Ruling(
                outdated, "its outputs or their readers changed, and its files give no value"
            )
        return Ruling(job.counting(values), was_read=values != known)

    def _complaint(self, job: StoredJob, values: Values) -> str:
        if not (rule := self._after.fail_ifs.get(job.oracle)):
            return ""
        x = self._after.inputs(self._designs[job.design - 1].x, job.oracle, job.case)
        given = job.basis.whole_inputs if job.basis else {}
        needs = self._after.oracles[job.oracle].needs
        supplied = dict.fromkeys(o for need in needs for o in self._after.oracles[need].outputs)
        return rule.complaint(dict.fromkeys(supplied, float("nan")) | given | x, values, 1.0)

    def _shortfall(self, job: StoredJob, values: Values) -> str:
        x = self._designs[job.design - 1].x
        # Formulas can be worked out only for this design's twins.
        if not self._after.space.can_place(x):
            return ""
        return Reducer(self._after, x, {job.task: values}).shortfall(job.task)
