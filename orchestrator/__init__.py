"""Multiobjective optimisation that decides where to evaluate and which oracles to run there."""

import os
import sys
from importlib import import_module, machinery, util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orchestrator.api import run
    from orchestrator.campaign.definition import Campaign
    from orchestrator.campaign.evaluations.records import Job
    from orchestrator.errors import CampaignError, InputError
    from orchestrator.inputs.loading import load_campaign
    from orchestrator.planner import Planner
    from orchestrator.result import Result, load_result

__all__ = [
    "Campaign",
    "CampaignError",
    "InputError",
    "Job",
    "Planner",
    "Result",
    "load_campaign",
    "load_result",
    "run",
]

# These names are imported on first use, so that workers and `--help` start quickly.
_HOMES = {
    "Campaign": "campaign.definition",
    "CampaignError": "errors",
    "InputError": "errors",
    "Job": "campaign.evaluations.records",
    "Planner": "planner",
    "Result": "result",
    "load_campaign": "inputs.loading",
    "load_result": "result",
    "run": "api",
}


def _claim_oracles() -> None:
    """Load the bundled `oracles` package, even if a user's oracles.py is earlier on the path."""
    spec = machinery.PathFinder.find_spec("oracles", [os.path.dirname(os.path.dirname(__file__))])
    if spec and spec.loader and getattr(sys.modules.get("oracles"), "__file__", "") != spec.origin:
        sys.modules["oracles"] = util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["oracles"])


_claim_oracles()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'orchestrator' has no attribute {name!r}")
    return getattr(import_module(f"orchestrator.{_HOMES[name]}"), name)
