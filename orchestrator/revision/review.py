"""Rules on each stored job: whether it counts under the new campaign, and with which values."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from oracles.curves import Values, plain
from oracles.harvest import SAYS
from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import DesignRecord, History
from orchestrator.campaign.reducing import Reducer
from orchestrator.campaign.schema.cases import CASE
from orchestrator.campaign.schema.needs import in_running_order
from orchestrator.campaign.space import built_constants
from orchestrator.campaign.tasks import Task, needed_by
from orchestrator.revision.basis import Basis, basis_of, readers_of
from orchestrator.revision.rereading import Rereader
from orchestrator.store.jobs import Standing, StoredJob

Used = Mapping[str, set[str]]  # by oracle, the inputs that count


@dataclass(frozen=True)
class Ruling:
    job: StoredJob  # as it is to be stored
    why: str = ""  # it no longer counts
    is_void: bool = False  # nor then does any job that built on it
    inputs: Collection[str] = ()  # those that have another value now
    was_read: bool = False  # again


class Review:
    def __init__(
        self,
        before: History,
        after: Campaign,
        designs: list[DesignRecord],
        used: tuple[Used, Used],
        run: Path,
    ) -> None:
        """`designs` have the new campaign's variables; `used` is of the old one, and of the new."""
        self._before, self._after, self._designs = before, after, designs
        old = before.campaign
        self._used, self._now_used = used
        self._readers = {name: readers_of(old, name) for name in old.oracles}
        self._rereaders = {name: Rereader(after, name, run) for name in after.oracles}
        self._places = {attempt.job: attempt.directory for attempt in before.attempts}
        last = {attempt.job: attempt for attempt in before.attempts}.values()
        self._caught = {a.job for a in last if a.status is Status.FAILED and SAYS in a.message}
        # By `fail_if` at their end, so that their values are whole.
        self._judged = {a.job for a in last if a.message.startswith(f"fail_if{SAYS}")}
        self._rulings: dict[int, Ruling] = {}
        self._given: dict[tuple[int, Task], Values] = {}  # by the jobs that others need
        self.unseen: dict[str, set[str]] = defaultdict(set)  # changed inputs that do not count

    def rulings(self, jobs: list[StoredJob], redo: Collection[str]) -> list[Ruling]:
        order = {name: place for place, name in enumerate(in_running_order(self._after))}
        for job in sorted(jobs, key=lambda job: order.get(job.oracle, -1)):
            ruling = self._rulings[job.id] = self._ruling(self._with_basis(job), redo)
            if (record := ruling.job.record).status is Status.DONE:
                self._given[job.design, record.task] = record.values
        rivals: dict[tuple[int, Task], list[Ruling]] = defaultdict(list)
        for ruling in self._rulings.values():
            if not ruling.why and ruling.job.status is not Status.IMPORTED:
                rivals[ruling.job.design, ruling.job.record.task].append(ruling)
        for rival in rivals.values():
            for ruling in sorted(rival, key=self._claim)[:-1]:
                standing = (
                    Standing.SUPERSEDED if ruling.job.record.has_result else Standing.OUTDATED
                )
                self._rulings[ruling.job.id] = replace(
                    ruling, job=ruling.job.with_standing(standing)
                )
        return [self._rulings[job.id] for job in jobs]

    def _with_basis(self, job: StoredJob) -> StoredJob:
        """A job that counts is taken to be of the campaign as it is stored, in all that is new."""
        if job.record.status in (Status.QUEUED, Status.CANCELLED, Status.SET_ASIDE):
            return job
        fresh = asdict(basis_of(self._before, job.record, self._used[job.oracle]))
        basis = job.basis or fresh
        return replace(job, basis=basis | {"inputs": fresh["inputs"] | basis["inputs"]})

    def _ruling(self, job: StoredJob, redo: Collection[str]) -> Ruling:
        after, x = self._after, self._designs[job.design - 1].x
        if job.oracle in redo or job.standing is Standing.REDONE:
            return Ruling(job.with_standing(Standing.REDONE), "--redo asks", is_void=True)
        outdated = job.with_standing(Standing.OUTDATED)
        if job.oracle not in after.oracles:
            return Ruling(outdated, "the oracle is gone")
        if not built_constants(x).keys() <= after.space.constant_axes.keys():
            return Ruling(outdated, "they had another value of a constant that no longer scatters")
        if not after.space.can_place(x):
            return Ruling(outdated, "a variable can no longer take the design's value")
        if not job.basis or job.status in (Status.QUEUED, Status.CANCELLED):
            is_wanted = job.record.task in after.tasks.index
            return Ruling(replace(job, standing=Standing.CURRENT) if is_wanted else outdated)
        basis = Basis(**job.basis)
        if any(self._rulings[n].is_void for n in basis.after if n in self._rulings):
            return Ruling(outdated, "a job that it needed is set aside", is_void=True)
        faults = {case: self._changed(job, case, basis) for case in self._cases(job, basis)}
        for case in (case for case, names in faults.items() if not names):
            return self._valued(replace(job, case=case, standing=Standing.CURRENT), basis)
        if names := faults.get(job.case):
            return Ruling(outdated, f"{', '.join(names)} changed", is_void=True, inputs=names)
        return Ruling(outdated, "the case is gone")

    def _cases(self, job: StoredJob, basis: Basis) -> Iterator[str | None]:
        """Its own, and then any with the same parameters: a table's rows may have moved."""
        name = self._after.cases_of(job.oracle)
        if not name:
            if job.case is None or CASE not in basis.inputs:
                yield None
            return
        cases = self._after.cases[name]
        if job.case in cases:
            yield job.case
        for case, parameters in cases.items():
            relevant = [
                (key, value)
                for key, value in parameters.items()
                if key in self._now_used[job.oracle]
            ]
            if relevant and all(basis.inputs.get(key, ...) == value for key, value in relevant):
                yield case

    def _changed(self, job: StoredJob, case: str | None, basis: Basis) -> list[str]:
        after, task = self._after, Task(job.oracle, case)
        now: dict[str, Any] = {CASE: case} | after.inputs(
            self._designs[job.design - 1].x, job.oracle, case
        )
        for need in needed_by(after, task) if job.status is not Status.IMPORTED else ():
            records = (self._rulings[n].job.record for n in basis.after if n in self._rulings)
            supplied = [record.values for record in records if record.oracle == need.oracle]
            values = supplied[0] if supplied else self._given.get((job.design, need), {})
            now |= dict.fromkeys(after.oracles[need.oracle].outputs) | plain(values)
        if job.record.has_result:
            then = self._before.inputs(job.record)
            self.unseen[job.oracle] |= {
                name
                for name in then.keys() - basis.inputs.keys()
                if now.get(name, then[name]) != then[name]
            }
        # An input that is gone counts as an edit; but without its cases, there is no telling which
        # of them the oracle now runs in.
        now = now if case is None and job.case is not None else basis.inputs | now
        return [name for name, value in basis.inputs.items() if now.get(name) != value]

    def _valued(self, job: StoredJob, basis: Basis) -> Ruling:
        reader, place = self._rereaders[job.oracle], self._places.get(job.id, "")
        if job.status is Status.RUNNING and job.record.task not in self._after.tasks.index:
            return Ruling(job.with_standing(Standing.OUTDATED), "no goal needs it")
        if job.status is Status.IMPORTED:
            values = {name: value for name, value in job.outputs.items() if name in reader.readers}
            return Ruling(job.counting({} if self._shortfall(job, values) else values))
        was_judged = job.status is Status.FAILED and job.id in self._judged and bool(job.outputs)
        if job.id in self._caught and reader.fail_on != basis.fail_on and not was_judged:
            # Its later steps never ran, and its exit code is not known.
            return Ruling(
                job.with_standing(Standing.OUTDATED), "its rules for failing have changed"
            )
        if job.status not in (Status.DONE, Status.BAD_OUTPUT) and not was_judged:
            return Ruling(job)
        if reader.has_failed(place, basis):
            return Ruling(
                job.with_standing(Standing.OUTDATED),
                "fail_on now matches, or succeed_on does not",
                is_void=True,
            )
        known = reader.unchanged(job.counted or {}, self._readers.get(job.oracle, {}))
        known |= reader.unchanged(job.outputs, basis.readers)
        read = reader.completed(known, job.extras, place, basis)
        values, former = read.values, self._readers.get(job.oracle, {})
        # An origin holds for as long as the reader that noted it.
        kept = {n: o for n, o in job.origins.items() if former.get(n) == reader.readers.get(n)}
        job = replace(job, origins=kept | read.origins)
        short, rule = self._shortfall(job, values), self._after.fail_ifs.get(job.oracle)
        x = (
            self._after.inputs(self._designs[job.design - 1].x, job.oracle, job.case)
            if rule
            else {}
        )
        x = (
            self._before.inputs(job.record) | x
            if rule and job.oracle in self._before.campaign.oracles
            else x
        )
        complaint = rule and rule.complaint(x, values, 1.0)
        if job.status is not Status.DONE and (
            short or complaint or not (values and reader.is_whole(values))
        ):
            return Ruling(replace(job, counted=None))
        if complaint:
            return Ruling(job.with_standing(Standing.OUTDATED), "fail_if now holds", is_void=True)
        if short:
            return Ruling(job.with_standing(Standing.OUTDATED), f"a curve is too short: {short}")
        if reader.readers and not values and job.outputs:
            why = "its outputs or their readers changed, and its files give no value"
            return Ruling(job.with_standing(Standing.OUTDATED), why)
        return Ruling(job.counting(values), was_read=values != known)

    def _shortfall(self, job: StoredJob, values: Values) -> str:
        task = Task(job.oracle, job.case)
        return Reducer(self._after, self._designs[job.design - 1].x, {task: values}).shortfall(task)

    def _claim(self, ruling: Ruling) -> tuple[bool, bool, int]:
        """Of the jobs for one task at one design, the one with the best claim stays current."""
        job, record = ruling.job, ruling.job.record
        is_whole = record.has_result and self._rereaders[job.oracle].is_whole(record.values)
        return job.status is Status.RUNNING, is_whole, job.id
