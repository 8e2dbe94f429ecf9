"""The executors' contract. The batch one is held to it on a real Slurm, in the cluster tests."""

import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.full
@pytest.mark.parametrize("kind", ["manual", "ray"])
def test_the_executor_keeps_the_contract(kind, tmp_path):
    command = [sys.executable, "-m", "tests.runtime.executor_contract", kind, tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
