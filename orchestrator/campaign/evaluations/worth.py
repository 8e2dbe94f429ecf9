"""The one rule for what a result is worth.

A result is stored with its oracle's version and the inputs that the oracle used. It counts for a
design if that design would give the same version the same inputs today. Otherwise it only teaches
the model, unless it has been set aside.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from oracles.curves import plain
from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.basis import (
    Basis,
    Version,
    abridged,
    fingerprint,
    inputs_for,
    telling_parameters,
    unused_inputs,
)
from orchestrator.campaign.evaluations.doubt import without_doubtful
from orchestrator.campaign.evaluations.jobs import Standing, StoredJob
from orchestrator.campaign.evaluations.records import History, JobRecord
from orchestrator.campaign.evaluations.twins import Twins
from orchestrator.campaign.goals.tasks import Task, needed_by
from orchestrator.campaign.schema.needs import in_running_order

EDITED = "its oracle was edited"
UPSTREAM = " version of "  # No name of a user's starts with a space.
_RETRIES = "retries"


@dataclass(frozen=True)
class Ruling:
    job: StoredJob  # This is the job as it is to be stored.
    why: str = ""  # This says why the job does not count, if it does not.
    was_read: bool = False  # The job's kept files were read again.


def upstream_versions(
    campaign: Campaign, versions: Mapping[str, Version], oracle: str
) -> dict[str, str]:
    """Return the inputs that stand for the needed jobs, which an imported result does not have."""
    upstream = campaign.dependence.upstream[oracle]
    return {UPSTREAM + name: versions[name].label for name in upstream}


def _agree(measured: Any, imported: Any) -> bool:
    """Return whether two values agree, allowing for digits that a table has dropped."""
    are_numbers = isinstance(measured, float) and isinstance(imported, float)
    return (
        math.isclose(measured, imported, rel_tol=1e-5)
        if are_numbers
        else bool(measured == imported)
    )


class Appraisal:
    """An appraisal rules on stored jobs, under a history's campaign, versions and designs."""

    def __init__(
        self, history: History, revalue: Callable[[StoredJob], Ruling] | None = None
    ) -> None:
        """Prepare to rule on the jobs of `history`.

        `revalue` reads a job's values again, and may set the job aside by a rule for failing.
        Without `revalue`, a job that a change has set aside stays set aside.
        """
        self._history, self._campaign, self._revalue = history, history.campaign, revalue
        self._twins = Twins(history.campaign)
        for design in history.designs:
            self._twins.add(design.x)
        self._unused = {
            name: unused_inputs(history.campaign, name, history.versions[name])
            for name in history.campaign.oracles
        }
        self._records: dict[int, JobRecord] = {}  # These jobs have been ruled on.
        self._at: dict[tuple[int, Task], list[int]] = defaultdict(list)

    def rulings(self, jobs: list[StoredJob]) -> list[Ruling]:
        """Rule on all jobs of a run, each oracle's after those of the oracles that it needs."""
        order = {name: place for place, name in enumerate(in_running_order(self._campaign))}
        found: dict[int, Ruling] = {}
        self._imported = {
            j.id: plain(j.outputs)
            for j in jobs
            if j.status is Status.IMPORTED and j.standing is not Standing.REDONE
        }
        in_order = sorted(jobs, key=lambda job: order.get(job.oracle, -1))
        for _, own in groupby(in_order, key=lambda job: job.oracle):
            rulings = list(map(self._ruling, own))
            found |= {ruling.job.id: ruling for ruling in rulings}
            for record in without_doubtful(self._campaign, [r.job.record for r in rulings])[0]:
                self._records[record.id] = record
                self._at[record.design, record.task].append(record.id)
        for numbers in list(self._at.values()):
            rivals = [found[number].job for number in numbers]
            rivals = [j for j in rivals if not j.is_set_aside and j.status is not Status.IMPORTED]
            for job in sorted(rivals, key=self._claim)[:-1] if len(rivals) > 1 else ():
                has_result = job.record.has_result or job.record.before_edit
                standing = Standing.SUPERSEDED if has_result else Standing.OUTDATED
                found[job.id] = replace(found[job.id], job=job.with_standing(standing))
        return [found[job.id] for job in jobs]

    def _ruling(self, job: StoredJob) -> Ruling:
        campaign, x = self._campaign, self._history.designs[job.design - 1].x
        if job.standing is Standing.REDONE:
            return Ruling(job, "--redo asks")
        if job.standing is Standing.OUTDATED and not self._revalue:
            return Ruling(job)
        outdated = job.with_standing(Standing.OUTDATED)
        if job.oracle not in campaign.oracles:
            return Ruling(outdated, "the oracle is gone")
        if not campaign.space.can_place(x, campaign.dependence.of_oracle(job.oracle)):
            return Ruling(outdated, "the campaign can no longer take the design's values")
        if not job.basis or job.status in (Status.QUEUED, Status.CANCELLED):
            current = replace(job, standing=Standing.CURRENT, before_edit=False)
            is_wanted = job.task in campaign.tasks.index and campaign.space.can_place(x)
            return Ruling(current if is_wanted else outdated)
        options = [self._judged(replace(job, case=case)) for case in self._cases(job, job.basis)]
        if not options:
            return Ruling(outdated, "the case is gone")
        ruling = next((option for option in options if not option.why), options[0])
        if ruling.job.is_set_aside:
            return ruling
        if ruling.why and campaign.space.as_designed(x) != x:
            return Ruling(outdated, "another design now stands for theirs")
        valued = (self._revalue or Ruling)(ruling.job)
        return replace(valued, why=valued.why or ruling.why)

    def _cases(self, job: StoredJob, basis: Basis) -> Iterator[str | None]:
        """Yield the job's own case, and then any with its parameters, since rows may have moved."""
        name = self._campaign.cases_of(job.oracle)
        if not name:
            yield None
            return
        cases, telling = self._campaign.cases[name], telling_parameters(self._campaign, job.oracle)
        if job.case in cases:
            yield job.case
        telling = {key for key in telling if key in basis.inputs}
        for case, parameters in cases.items() if telling else ():
            if case != job.case and all(basis.inputs[key] == parameters[key] for key in telling):
                yield case

    def _judged(self, job: StoredJob) -> Ruling:
        basis, version = job.basis, self._history.versions[job.oracle]
        assert basis
        job = replace(job, standing=Standing.CURRENT, before_edit=True)
        supplied: dict[str, Any] = {}
        if job.status is Status.IMPORTED:
            supplied = upstream_versions(self._campaign, self._history.versions, job.oracle)
            supplied |= self._measured_otherwise(job)
        for need in needed_by(self._campaign, job.task) if not supplied else ():
            own = [r for r in map(self._records.get, basis.suppliers) if r and r.task == need]
            if supplier := self._supplier(job, need, own):
                supplied |= plain(supplier.values)
            elif (
                own
                and own[0].status is Status.SET_ASIDE
                and not own[0].before_edit
                and self._revalue
            ):
                outdated = job.with_standing(Standing.OUTDATED)
                return Ruling(outdated, "a job that it needed is set aside")
            elif own or basis.version == version.label:
                return self._awaiting(job, basis)
        differences = self._differences(job, basis, supplied)
        basis, counts = self._followed(basis, job.oracle, fingerprint([version.label, differences]))
        why = (
            EDITED
            if basis.version != version.label
            else f"{', '.join(map(str.strip, differences))} changed"
        )
        return Ruling(replace(job, basis=basis, before_edit=not counts), "" if counts else why)

    def _measured_otherwise(self, job: StoredJob) -> dict[str, Any]:
        """Return the needed values that were measured otherwise than a job was imported with."""
        found: dict[str, Any] = {}
        for need in needed_by(self._campaign, job.task):
            rows = self._twins.rows(job.design - 1, need.oracle)
            imported = [self._imported.get(n, {}) for n in self._at[job.design, need]]
            given = {name: value for values in imported for name, value in values.items()}
            records = (self._records[n] for row in rows for n in self._at[row + 1, need])
            for record in (record for record in records if record.status is Status.DONE):
                values = plain(record.values).items()
                found |= {f" {n}": v for n, v in values if n in given and not _agree(v, given[n])}
        return found

    def _awaiting(self, job: StoredJob, basis: Basis) -> Ruling:
        """Rule on a job whose needed result does not count, so that its inputs are not known.

        A change to the job's own oracle is noted all the same, for a later `--same`.
        """
        needs = self._campaign.oracles[job.oracle].needs
        outputs = {name for need in needs for name in self._campaign.oracles[need].outputs}
        as_given = {name: basis.inputs[name] for name in outputs & basis.inputs.keys()}
        label = self._history.versions[job.oracle].label
        state = fingerprint([label, self._differences(job, basis, as_given)])
        basis = self._followed(basis, job.oracle, state)[0]
        return Ruling(replace(job, basis=basis), "a job that it needed no longer counts")

    def _supplier(self, job: StoredJob, need: Task, own: list[JobRecord]) -> JobRecord | None:
        """Return the result of a needed task that the design would give this job today.

        Another run may stand for the job's own supplier only if no files are passed on, since the
        files cannot be compared.
        """
        others = (
            self._records[number]
            for row in self._twins.rows(job.design - 1, need.oracle)
            for number in reversed(self._at.get((row + 1, need), ()))
        )
        options = own if own and self._campaign.oracles[need.oracle].passes else [*own, *others]
        if own and own[0].design != job.design:
            # A twin had lent its result. The design's own result, if it has one now, comes first.
            at_design = reversed(self._at.get((job.design, need), ()))
            options = [*(self._records[number] for number in at_design), *options]
        return next((r for r in options if r.status is Status.DONE and r.task == need), None)

    def _differences(
        self, job: StoredJob, basis: Basis, supplied: dict[str, Any]
    ) -> dict[str, Any]:
        campaign, version = self._campaign, self._history.versions[job.oracle]
        x = campaign.space.as_designed(self._history.designs[job.design - 1].x)
        today = inputs_for(campaign, version, x, job.task, supplied)
        differences = basis.differences(today, self._unused[job.oracle], campaign.variables)
        # With `uses`, the user has said that the inputs which are withheld do not matter.
        withheld: Collection[str] = campaign.dependence.withheld.get(job.oracle, ())
        retries = campaign.oracles[job.oracle].retry_constants
        if basis.retry and basis.retry not in retries:
            differences[_RETRIES] = abridged(retries)
        return {name: differences[name] for name in sorted(differences) if name not in withheld}

    def _followed(self, basis: Basis, oracle: str, state: str) -> tuple[Basis, bool]:
        """Note that the job's version and inputs would today be in this state.

        Also return whether that is the job's own state, or one that `--same` has linked to it.
        """
        states = [fingerprint([basis.version, {}]), *(state for _, state in basis.changes)]
        if state != states[-1]:
            states.append(state)
            change = self._history.versions[oracle].change
            basis = replace(basis, changes=[*basis.changes, [change, state]])
        links = [
            {before, after}
            for (change, after), before in zip(basis.changes, states, strict=False)
            if change in self._history.same
        ]
        alike = {states[0]}
        while more := {own for link in links if link & alike for own in link} - alike:
            alike |= more
        return basis, state in alike

    def _claim(self, job: StoredJob) -> tuple[bool, bool, bool, int]:
        """Rank the jobs for one task at one design. The job with the best claim stays current."""
        record = self._records[job.id]
        outputs = self._campaign.oracles[job.oracle].outputs.keys()
        mandatory = outputs - set(self._campaign.only_recorded(job.oracle))
        is_whole = record.has_result and record.values.keys() >= mandatory
        return job.status is Status.RUNNING, not job.before_edit, is_whole, job.id
