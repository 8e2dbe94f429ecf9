"""Runs each oracle once on this machine, or as a batch job, to show what it reads."""

import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from oracles.attempt import Attempt, carry_out
from oracles.curves import Values, plain
from oracles.custody import Custody
from oracles.harvest import Harvest
from oracles.opening import open_oracle
from oracles.outcome import Outcome, Status
from oracles.readers import Origin
from oracles.spec import CommandSpec, PythonSpec
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.goals.tasks import Task
from orchestrator.campaign.schema.fields import slug
from orchestrator.campaign.schema.needs import in_running_order
from orchestrator.campaign.space.cube import Design
from orchestrator.inputs.specs import worker_spec
from orchestrator.runtime.executors.batch.queue import Refused, Unanswered
from orchestrator.runtime.executors.batch.schedulers import batch_queue
from orchestrator.runtime.executors.batch.ticket import Ticket
from orchestrator.runtime.executors.batch.watch import Watch


@dataclass(frozen=True)
class Probe:
    task: Task
    outcome: Outcome
    origins: dict[str, Origin]
    host: str = ""  # The host is empty for this machine.


def central_design(campaign: Campaign) -> Design:
    """Return the central design, or the nearest design that meets the known constraints."""
    space, region = campaign.space, campaign.region
    centre = np.full((1, space.dim), 0.5)
    if region.admits(space.snap(centre))[0]:
        return space.decode(centre[0])
    points = region.survey.points
    return space.decode(points[np.linalg.norm(points - centre, axis=1).argmin()])


def scratch_for(campaign: Campaign, prefix: str) -> Path:
    """Make a folder for jobs. A batch job's node may not see this machine's temporary folder."""
    is_shared = any(oracle.slurm is not None for oracle in campaign.oracles.values())
    return Path(tempfile.mkdtemp(prefix=prefix, dir=Path.cwd() if is_shared else None))


def probe(campaign: Campaign, say: Callable[[str], None], address: str | None) -> Iterator[Probe]:
    """Run each oracle in its first case, after the oracles that it needs.

    The directories are kept. Manual oracles are left out, and so is any oracle that needs an oracle
    which gave no result.
    """
    scratch = scratch_for(campaign, "probe-")
    with ExitStack() as stack:
        if is_on_cluster := address not in (None, "local"):
            # This module is slow to load.
            from orchestrator.runtime.executors.ray.session import ray_session

            stack.enter_context(ray_session(campaign, address, scratch))
        yield from _probes(campaign, say, scratch, is_on_cluster)


def _probes(
    campaign: Campaign, say: Callable[[str], None], scratch: Path, is_on_cluster: bool
) -> Iterator[Probe]:
    design, done = central_design(campaign), dict[str, Values]()
    places = {name: f"{number}-{slug(name)}" for number, name in enumerate(campaign.oracles, 1)}
    for name in in_running_order(campaign):
        oracle, cases = campaign.oracles[name], campaign.cases_of(name)
        if oracle.is_told or not done.keys() >= set(oracle.needs):
            continue
        task = Task(name, next(iter(campaign.cases[cases])) if cases else None)
        x = campaign.inputs(design, name, task.case)
        x |= {output: value for need in oracle.needs for output, value in done[need].items()}
        givers = [need for need in dict.fromkeys(oracle.needs) if campaign.oracles[need].passes]
        *received, artifact = (scratch / "passed" / places[giver] for giver in [*givers, name])
        number, directory = list(places).index(name) + 1, scratch / places[name]
        variables = {k: str(v) for k, v in oracle.runtime_env.get("env_vars", {}).items()}
        spec = worker_spec(campaign, name)
        attempt = Attempt(number, x, task.case, directory, received, artifact)
        if oracle.restart_from:
            attempt = replace(
                attempt, restart_artifact=scratch / "passed" / f"restart-{places[name]}"
            )
        outcomes: Iterable[tuple[str, Outcome]]
        if is_on_cluster and oracle.slurm is None:
            from orchestrator.runtime.executors.ray.probing import on_each_host

            attempt = _in_custody(campaign, name, attempt, say, is_local=False)
            outcomes = on_each_host(campaign, name, attempt)
        else:
            if oracle.slurm is None:
                spec = replace(spec, inherited=os.environ | variables)
            outcomes = [("", run_once(campaign, name, spec, attempt, say))]
        for host, outcome in outcomes:
            rule, origins = campaign.fail_ifs.get(name), {}
            if (
                outcome.status is Status.DONE
                and rule
                and (said := rule.complaint(x, outcome.values, 1))
            ):
                outcome = replace(outcome, status=Status.FAILED, message=said)
            if outcome.status is Status.DONE:
                done[name] = plain(outcome.values)
                if isinstance(spec, CommandSpec) and not host:
                    origins = Harvest(spec).origins(directory, outcome.values)
            if not host:
                outcome = replace(outcome, directory=str(directory) if directory.exists() else "")
            yield Probe(task, outcome, origins, host)


def run_once(
    campaign: Campaign,
    name: str,
    spec: CommandSpec | PythonSpec,
    attempt: Attempt,
    say: Callable[[str], None],
) -> Outcome:
    """Carry out one attempt outside any run, on this machine or as a batch job."""
    attempt, scratch = _in_custody(campaign, name, attempt, say, True), attempt.directory.parent
    if (slurm := campaign.oracles[name].slurm) is not None:
        folder, label = scratch / "batch" / attempt.directory.name, f"{scratch.name}-{attempt.job}"
        return _through_queue(Ticket(label, folder, spec, attempt, slurm, True), say)
    with closing(open_oracle(spec, scratch / f"{attempt.job}.log")) as opened:
        return carry_out(opened, attempt)


def _in_custody(
    campaign: Campaign, name: str, attempt: Attempt, say: Callable[[str], None], is_local: bool
) -> Attempt:
    if units := campaign.units_of(name, is_local):
        say(f"{name} holds {', '.join(units)}, and waits while another campaign does")
    if not (units or campaign.oracles[name].cleanup):
        return attempt
    return replace(attempt, custody=Custody(units, f"a probe of {campaign.file}"))


def _through_queue(ticket: Ticket, say: Callable[[str], None]) -> Outcome:
    watch, said = Watch(batch_queue(os.environ)), ""
    watch.add(ticket)
    try:
        while not (ended := list(watch.turn())):
            if watch.trouble and not ticket.id:
                return Outcome(Status.COULD_NOT_START, message=watch.trouble)
            reason = ticket.held_up or (ticket.entry.reason if ticket.entry else "")
            if reason and reason != said:
                say(f"  waiting for {watch.queue.name}, which says: {(said := reason)}")
            time.sleep(0.3)
    except KeyboardInterrupt:
        with suppress(Refused, Unanswered):
            watch.queue.cancel([ticket.submission])
        raise
    return ended[0][1]
