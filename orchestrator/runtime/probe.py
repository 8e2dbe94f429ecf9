"""Runs each oracle once on this machine, to show what it reads."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from oracles.command import CommandOracle
from oracles.opening import open_oracle
from oracles.outcome import Outcome, Status
from oracles.readers import Origin
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.fields import slug
from orchestrator.campaign.space import Design
from orchestrator.campaign.tasks import Task
from orchestrator.runtime.specs import worker_spec


@dataclass(frozen=True)
class Probe:
    task: Task
    outcome: Outcome
    origins: dict[str, Origin]


def central_design(campaign: Campaign) -> Design:
    """Or the nearest to it that meets the known constraints."""
    space, region = campaign.space, campaign.region
    centre = np.full((1, space.dim), 0.5)
    if region.admits(space.snap(centre))[0]:
        return space.decode(centre[0])
    points = region.survey.points
    return space.decode(points[np.linalg.norm(points - centre, axis=1).argmin()])


def probe(campaign: Campaign) -> Iterator[Probe]:
    """Each oracle but the manual ones, in its first case. The directories stay, to look into."""
    design, scratch = central_design(campaign), Path(tempfile.mkdtemp(prefix="probe-"))
    for number, (name, oracle) in enumerate(campaign.oracles.items(), 1):
        if oracle.manual:
            continue
        cases = campaign.cases_of(name)
        task = Task(name, next(iter(campaign.cases[cases])) if cases else None)
        variables = {k: str(v) for k, v in oracle.runtime_env.get("env_vars", {}).items()}
        spec = replace(worker_spec(campaign, name), inherited=os.environ | variables)
        directory, origins = scratch / f"{number}-{slug(name)}", {}
        with closing(open_oracle(spec, scratch / f"{number}.log")) as opened:
            outcome = opened.evaluate(
                campaign.inputs(design, name, task.case), number, directory, task.case
            )
        if isinstance(opened, CommandOracle) and outcome.status is Status.DONE:
            origins = opened.origins(directory, outcome.values)
        yield Probe(
            task, replace(outcome, directory=str(directory) if directory.exists() else ""), origins
        )
