"""One attempt from end to end, wherever it runs: files in, the oracle, files on."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from oracles import passing
from oracles.command import CommandOracle
from oracles.outcome import Outcome, Status
from oracles.python import PythonOracle
from oracles.spec import Spec


@dataclass(frozen=True)
class Attempt:
    job: int
    x: dict[str, Any]
    case: str | None
    directory: Path
    received: list[Path]  # the artifacts of the jobs that it needs
    artifact: Path  # for what it passes on

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A batch job that was queued under format 2 has another name for `artifact`."""
        self.__dict__.update({"artifact" if k == "parcel" else k: v for k, v in state.items()})


def carry_out(
    oracle: CommandOracle | PythonOracle, attempt: Attempt, receipt: Path | None = None
) -> Outcome:
    """A command can leave a `receipt`, from which its result is had if this process dies."""
    started = time.time()
    try:
        passing.unpack(attempt.received, attempt.directory)
    except (OSError, ValueError) as error:
        is_lost = any(map(passing.damage, attempt.received))
        status = Status.LOST if is_lost else Status.COULD_NOT_START
        outcome = Outcome(status, message=f"cannot place the passed files: {error}")
    else:
        arguments = attempt.x, attempt.job, attempt.directory, attempt.case
        if isinstance(oracle, CommandOracle):
            outcome = oracle.evaluate(*arguments, receipt)
        else:
            outcome = oracle.evaluate(*arguments)
    return replace(passed_on(oracle.spec, attempt, outcome), started=started, finished=time.time())


def passed_on(spec: Spec, attempt: Attempt, outcome: Outcome) -> Outcome:
    if spec.passes and outcome.status is Status.DONE:
        try:
            passing.pack(attempt.directory, spec.passes, attempt.artifact)
        except ValueError as error:
            return Outcome(Status.BAD_OUTPUT, message=str(error))
        except OSError as error:  # the values stand, and the files are made again if wanted
            return replace(outcome, message=f"cannot keep the passed files: {error}")
    return outcome
