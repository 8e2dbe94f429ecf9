import time
from contextlib import closing

import pytest

from oracles.attempt import Attempt, carry_out
from oracles.opening import open_oracle
from orchestrator.inputs.specs import worker_spec


@pytest.fixture
def attempt(campaign_of, write, tmp_path):
    """Run a shell script as an oracle. Gives the outcome and the attempt's directory."""

    def attempt(script, line=None, x=None, **settings):
        write("run.sh", script)
        outputs = {"f1": {"regex": r"value (\S+)"}}
        oracle = {"command": "sh run.sh", "outputs": outputs, "timeout": 60} | settings
        oracle = {key: value for key, value in oracle.items() if value is not None}
        campaign = campaign_of(objectives={"f1": "minimize"}, oracles={"o": oracle})
        directory = tmp_path / "jobs" / f"job{time.monotonic_ns()}"
        inputs = campaign.inputs({"a": 0.5, "b": 1}, "o") | (x or {})
        job = Attempt(1, inputs, None, directory, [], tmp_path / "p")
        with closing(open_oracle(worker_spec(campaign, "o"), tmp_path / "log")) as opened:
            return carry_out(opened, job, tmp_path / "receipt", line), directory

    return attempt
