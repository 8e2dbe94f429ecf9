import subprocess

import psutil
import pytest

from tests.runtime.bench import Bench
from tests.support import ORCHESTRATOR


@pytest.fixture
def launch(tmp_path):
    """Starts `orchestrator run` in the background, in a process group as a shell would."""
    drivers = []

    def launch(file, *options):
        command = [*ORCHESTRATOR, "run", str(file), "--out", str(tmp_path / "run"), *options]
        with (tmp_path / "stderr").open("a") as stderr:
            drivers.append(
                psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=stderr, process_group=0)
            )
        return drivers[-1]

    yield launch
    for driver in drivers:
        if driver.poll() is None:
            driver.kill()
            driver.wait()


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)
