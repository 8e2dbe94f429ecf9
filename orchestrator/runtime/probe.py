"""Runs each oracle once on this machine, to show what it reads."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from oracles.command import CommandOracle
from oracles.opening import open_oracle
from oracles.outcome import Outcome, Status
from oracles.readers import Origin
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.fields import slug
from orchestrator.campaign.space import Design, Space
from orchestrator.runtime.specs import worker_spec


def central_design(campaign: Campaign) -> Design:
    space = Space(campaign.variables)
    return space.decode(np.full(space.dim, 0.5))


def probe(campaign: Campaign) -> Iterator[tuple[str, Outcome, dict[str, Origin]]]:
    """Manual oracles are passed over. The directories stay, for the user to look into."""
    x, scratch = campaign.inputs(central_design(campaign)), Path(tempfile.mkdtemp(prefix="probe-"))
    for number, (name, oracle) in enumerate(campaign.oracles.items(), 1):
        if oracle.manual:
            continue
        spec, directory = worker_spec(campaign, name), scratch / f"{number}-{slug(name)}"
        variables = {k: str(v) for k, v in oracle.runtime_env.get("env_vars", {}).items()}
        with closing(
            open_oracle(replace(spec, inherited=os.environ | variables), scratch / f"{number}.log")
        ) as opened:
            outcome = opened.evaluate(x, number, directory)
        is_read = outcome.status is Status.DONE
        origins = opened.origins(directory) if is_read and isinstance(opened, CommandOracle) else {}
        yield (
            name,
            replace(outcome, directory=str(directory) if directory.exists() else ""),
            origins,
        )
