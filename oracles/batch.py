"""What runs inside a batch job: one attempt, whose outcome is left in one file.

The job's folder is on a shared disk, which may show the driver's files late.
"""

import os
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from oracles import passing
from oracles.attempt import carry_out
from oracles.command import CommandOracle
from oracles.lines import FileLine

ORDER, CLAIM, OUTCOME = "order.pickle", "started", "outcome.json"
LATE_SECONDS = 120.0


def shows(path: Path) -> bool:
    """Return whether a path exists, by listing its folder to clear NFS's cache of missing names."""
    with suppress(OSError):
        return path.name in os.listdir(path.parent)
    return False


def _wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + LATE_SECONDS
    while not condition() and time.monotonic() < deadline:
        time.sleep(1)


def serve(folder: Path) -> None:
    _wait_until(lambda: shows(folder / ORDER))
    spec, attempt = pickle.loads((folder / ORDER).read_bytes())
    try:
        (folder / CLAIM).mkdir()
    except FileExistsError:
        sys.exit("this attempt has been run already")
    _wait_until(lambda: all(shows(p) and not passing.damage(p) for p in attempt.incoming))
    # `--export` has chosen what this job inherits. It must not keep the oracle's `env` from srun.
    os.environ["SLURM_EXPORT_ENV"] = "ALL"
    with closing(CommandOracle(spec)) as oracle:
        outcome = carry_out(oracle, attempt, line=FileLine(folder))
    with (folder / f"{OUTCOME}.new").open("w") as file:
        file.write(outcome.to_json())
        file.flush()
        os.fsync(file.fileno())
    os.replace(folder / f"{OUTCOME}.new", folder / OUTCOME)


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
