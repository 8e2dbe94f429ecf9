"""Runs one attempt on any host: receives files, runs the oracle, and passes files on."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from oracles import passing
from oracles.command import CommandOracle
from oracles.custody import Cleanup, Custody, in_custody
from oracles.lines import Line
from oracles.masking import Mask
from oracles.outcome import Outcome, Status
from oracles.processes import without_secrets
from oracles.python import PythonOracle
from oracles.software import software
from oracles.spec import RESTART, Spec
from oracles.templates import PLACEHOLDER


@dataclass(frozen=True)
class Attempt:
    job: int
    x: dict[str, Any]
    case: str | None
    directory: Path
    received: list[Path]  # These are the artifacts of the jobs that this job needs.
    artifact: Path  # The files that this job passes on are kept here.
    restart: Path | None = None  # The job starts from this artifact of a finished job.
    restart_artifact: Path | None = None  # The files that later jobs may start from are kept here.
    custody: Custody | None = None

    @property
    def incoming(self) -> list[Path]:
        return [*self.received, *filter(None, [self.restart])]


def carry_out(
    oracle: CommandOracle | PythonOracle,
    attempt: Attempt,
    receipt: Path | None = None,
    line: Line | None = None,
) -> Outcome:
    """Run an attempt, holding its units if it has any, and return the outcome.

    The oracle can leave a `receipt`, from which the result is recovered if this process dies.
    """
    line = line or Line()

    def run() -> tuple[Outcome, bool]:
        return _carry_out(oracle, attempt, receipt, line), oracle.was_cut_short

    return _guarded(oracle, attempt.custody, line, run) if attempt.custody else run()[0]


def clean_up(oracle: CommandOracle | PythonOracle, custody: Custody, line: Line) -> Outcome:
    """Take the units, and run only the oracle's cleanup."""
    return _guarded(oracle, custody, line, lambda: (Outcome(Status.DONE), True))


def _guarded(
    oracle: CommandOracle | PythonOracle,
    custody: Custody,
    line: Line,
    run: Callable[[], tuple[Outcome, bool]],
) -> Outcome:
    spec = oracle.spec
    fixed = {key: value for key, value in spec.env.items() if not PLACEHOLDER.search(value)}
    environment = without_secrets(spec.inherited or os.environ) | fixed
    cleanup = Cleanup(list(spec.cleanup), str(spec.folder), environment) if spec.cleanup else None
    return Mask(spec.secrets).over_outcome(in_custody(custody, cleanup, oracle.tag, line, run))


def _carry_out(
    oracle: CommandOracle | PythonOracle, attempt: Attempt, receipt: Path | None, line: Line
) -> Outcome:
    started = time.time()
    try:
        passing.unpack(attempt.received, attempt.directory)
        passing.unpack(filter(None, [attempt.restart]), attempt.directory / RESTART)
    except (OSError, ValueError) as error:
        is_lost = any(map(passing.damage, attempt.incoming))
        status = Status.LOST if is_lost else Status.COULD_NOT_START
        outcome = Outcome(status, message=f"cannot place the passed files: {error}")
    else:
        arguments = attempt.x, attempt.job, attempt.directory, attempt.case
        outcome = oracle.evaluate(*arguments, receipt, line)
    outcome = concluded(oracle.spec, attempt, outcome)
    return replace(outcome, started=started, finished=time.time(), trace=line.trace)


def concluded(spec: Spec, attempt: Attempt, outcome: Outcome) -> Outcome:
    """Judge a finished run, keep the files that other jobs are to get, and mask the secrets."""
    outcome, mask = _judged_and_packed(spec, attempt, outcome), Mask(spec.secrets)
    with suppress(OSError):  # The logs then stay private.
        mask.after_run(attempt.directory)
    return mask.over_outcome(replace(outcome, software=software()))


def _judged_and_packed(spec: Spec, attempt: Attempt, outcome: Outcome) -> Outcome:
    if outcome.status is not Status.DONE:
        return outcome
    if spec.fail_if and (complaint := spec.fail_if.complaint(attempt.x, outcome.values, 1.0)):
        return replace(outcome, status=Status.FAILED, message=complaint)
    if attempt.restart_artifact:
        try:
            passing.pack(
                attempt.directory, spec.restart_from, attempt.restart_artifact, but=RESTART
            )
        except (OSError, ValueError) as error:
            outcome = replace(outcome, message=f"no job can restart from this one: {error}")
    if spec.passes:
        try:
            passing.pack(attempt.directory, spec.passes, attempt.artifact)
        except ValueError as error:
            return Outcome(Status.BAD_OUTPUT, message=str(error))
        except OSError as error:
            # The values stand, and the files are made again if they are needed.
            return replace(outcome, message=f"cannot keep the passed files: {error}")
    return outcome
