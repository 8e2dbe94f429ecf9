"""An example's real solver, run in this process without Ray."""

import tempfile
from functools import cache
from pathlib import Path

from benchmarks.tasks import HERE
from oracles.command import CommandOracle
from oracles.outcome import Status
from orchestrator import load_campaign
from orchestrator.inputs.specs import worker_spec


@cache
def example(name):
    campaign = load_campaign(HERE.parent / "examples" / name / "campaign.yaml")
    return campaign, CommandOracle(worker_spec(campaign, next(iter(campaign.oracles))))


def solved(name, design):
    """The values that its only oracle gives."""
    campaign, oracle = example(name)
    with tempfile.TemporaryDirectory() as folder:
        outcome = oracle.evaluate(campaign.inputs(design), 1, Path(folder))
    assert outcome.status is Status.DONE, outcome.message
    return outcome.values
