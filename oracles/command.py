"""An oracle that is a program: stage a directory, run the steps, read the values."""

import json
import math
import os
import shutil
import subprocess
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from oracles import dakota, mirror, receipts, templates
from oracles.complaints import complaint_in
from oracles.harvest import Harvest
from oracles.interference import DISK_FULL, check_steps
from oracles.keeper import is_full
from oracles.lines import Line
from oracles.masking import Mask
from oracles.outcome import AttemptError, Outcome, Status
from oracles.processes import Supervisor
from oracles.quoting import filled_command
from oracles.spec import PARAMETERS, STDERR, STDOUT, CommandSpec, job_variables
from oracles.staged import version
from oracles.stopwatch import Stopwatch
from oracles.text import decode, interruptible, tail
from oracles.watching import Watcher

MIN_READING_SECONDS = 10.0
LOOK_SECONDS = 0.25  # The run and the free disk space are checked at this interval.


class CommandOracle:
    def __init__(self, spec: CommandSpec) -> None:
        self.spec, self._harvest = spec, Harvest(spec)
        self._supervisor = Supervisor(spec.inherited)
        self._is_closed = self.was_cut_short = False
        self.tag = self._supervisor.tag
        self._fields = [
            (name, line, field)
            for name, (content, _) in spec.templates.items()
            for line, field in templates.formatted_fields(decode(content)[0])
        ]

    def evaluate(
        self,
        x: Mapping[str, Any],
        job: int,
        directory: Path,
        case: str | None = None,
        receipt: Path | None = None,
        line: Line | None = None,
    ) -> Outcome:
        filled = x if case is None else {"case": case, **x}
        self.was_cut_short = False
        logs: dict[Path, list[int] | None] = {}
        # The outcome gets the values that were read, even if others are missing.
        outcome = Outcome(Status.RUNNING)
        try:
            self._stage(x, filled, job, directory)
            self._refuse_zeros(filled)
            staged = self._harvest.survey(directory)
            logs = {path: version(path) for path in self._harvest.logs(directory)}
            receipt = receipt and receipts.issue(receipt, staged)
            watcher = Watcher(self.spec, filled, directory, line or Line())
            self._run_steps(filled, job_variables(job, case), directory, receipt, watcher)
            with self._reading():
                self._harvest.check_ending(directory, staged)
                outcome = self._harvest.read(directory, staged)
                remarks = "; ".join(filter(None, [outcome.message, *watcher.doubts()]))
            if outcome.status is Status.DONE:
                return replace(outcome, message=remarks)
            raise AttemptError(outcome.status, outcome.message)
        except AttemptError as error:
            if receipt and error.status in (Status.LOST, Status.PRUNED, Status.UNAVAILABLE):
                receipt.unlink(missing_ok=True)
            if error.status is Status.PRUNED:
                return Outcome(error.status, share=error.share)
            written = [p for p in self._harvest.logs(directory) if version(p) != logs.get(p)]
            said = complaint_in(written, error.status)
            message = f"{error}: {said}" if said not in " ".join(str(error).split()) else str(error)
            stderr = tail(directory / STDERR) or tail(directory / STDOUT, 1000)
            status, share = error.status, error.share
            return replace(outcome, status=status, message=message, stderr=stderr, share=share)
        finally:
            for name, source in self.spec.links.items():
                mirror.relink(directory / name, self.spec.folder / source)

    def close(self) -> None:
        self._is_closed = True
        self._supervisor.close()

    def _reading(self) -> AbstractContextManager[None]:
        """Return a context that interrupts reading when the worker stops or the time is up.

        Reading may take as long as the run's timeout, and at least `MIN_READING_SECONDS`.
        """
        allowed = max(self.spec.timeout or math.inf, MIN_READING_SECONDS)
        stopwatch = Stopwatch(allowed)

        def checkpoint() -> None:
            if self._is_closed:
                raise AttemptError(Status.LOST, "its worker was stopped")
            if stopwatch.left() < 0:
                raise AttemptError(Status.TIMED_OUT, f"reading its files took over {allowed:g} s")

        return interruptible(checkpoint)

    def _refuse_zeros(self, x: Mapping[str, Any]) -> None:
        """Fail the attempt if a placeholder's format would write a nonzero input as zero.

        A formula or another oracle's output may be smaller than `check` could foresee.
        """
        for name, line, field in self._fields:
            if field.name in x and field.loses(x[field.name]):
                fault = f"{field} would write {x[field.name]!r} as zero; give it more digits"
                raise AttemptError(Status.BAD_OUTPUT, f"{name}:{line}: {fault}", share=0)

    def _stage(
        self, x: Mapping[str, Any], filled: Mapping[str, Any], job: int, directory: Path
    ) -> None:
        spec = self.spec

        def place(name: str) -> Path:
            mirror.make_writable(directory, name, keeps_content=False)
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
            return directory / name

        try:
            for name, source in spec.links.items():
                place(name).symlink_to((spec.folder / source).resolve(strict=True))
            mirror.copy_in(directory / name for name in spec.links)
            for name in self._harvest.files(directory) if spec.links else ():
                mirror.make_writable(directory, name)
            for name, source in spec.files.items():
                if source:
                    shutil.copy2(spec.located(source), place(name))
                else:
                    place(name).mkdir(exist_ok=True)
            for name, (content, mode) in spec.templates.items():
                place(name).unlink(missing_ok=True)
                place(name).write_bytes(templates.render_file(content, filled))
                place(name).chmod(mode)
            place(PARAMETERS).write_text(json.dumps(dict(x), indent=2) + "\n")
            if spec.dakota_responses:
                text = dakota.parameters(x, spec.dakota_responses, spec.outputs, job)
                place(dakota.PARAMETERS).write_text(text, encoding="utf-8")
            Mask(spec.secrets).before_run(directory)
        except (OSError, ValueError) as error:
            raise AttemptError(
                Status.COULD_NOT_START, f"cannot stage the inputs: {error}"
            ) from None

    def _run_steps(
        self,
        x: Mapping[str, Any],
        variables: dict[str, str],
        directory: Path,
        receipt: Path | None,
        watcher: Watcher,
    ) -> None:
        spec = self.spec
        try:
            env = {key: templates.render(value, x) for key, value in spec.env.items()}
            commands = [filled_command(step, x) for step in spec.steps]
        except ValueError as error:
            raise AttemptError(Status.COULD_NOT_START, str(error)) from None
        # A script that is called where it lies may need its neighbours, so its copy runs only
        # once the script itself has been edited.
        frozen, edited = spec.frozen, spec.frozen.edited() if spec.frozen else set()
        if frozen and edited:
            commands = list(map(frozen.redirected, commands))
            env = dict(zip(env, frozen.redirected(env.values()), strict=True))
        env |= variables | {"PWD": str(directory)}
        stopwatch = Stopwatch(spec.timeout)
        stdin = str(directory / spec.stdin) if spec.stdin else os.devnull
        for index, command in enumerate(commands):
            label = f"step {index + 1} ({command[0]})" if len(spec.steps) > 1 else command[0]
            if "/" not in command[0] and _is_program(directory / command[0]):
                command[0] = f"./{command[0]}"
            step_receipt = receipt if index == len(commands) - 1 else None
            spared = {path: version(path) for path in self._harvest.logs(directory)}
            try:
                with (directory / STDOUT).open("ab") as out, (directory / STDERR).open("ab") as err:
                    process = self._supervisor.start(
                        command, env, step_receipt, stdin, cwd=directory, stdout=out, stderr=err
                    )
                self.was_cut_short = True
                code = _wait(process, stopwatch, directory, watcher)
                self.was_cut_short = not 0 <= code <= 128 or self._is_closed
                with self._reading():
                    check_steps(self._harvest.logs(directory), spared)
            except subprocess.TimeoutExpired:
                message = f"{label} was still running after {spec.timeout:g} s"
                raise AttemptError(Status.TIMED_OUT, message) from None
            except (OSError, ValueError) as error:
                # Once a step has run, the attempt has used simulator time.
                status = Status.FAILED if index else Status.COULD_NOT_START
                raise AttemptError(status, f"cannot start {label}: {error}") from None
            finally:
                self._supervisor.end_tree()
            if frozen and (newly := frozen.edited() - edited):
                raise AttemptError(Status.LOST, f"{min(newly)} was edited while it ran")
            if step_receipt and (signed := receipts.exit_code(step_receipt)) is not None:
                code = signed
            elif step_receipt and code < 0:
                raise AttemptError(Status.LOST, f"the process that waited for {label} was killed")
            if code in spec.unavailable_exits:
                raise AttemptError(Status.UNAVAILABLE, f"{label} exited with code {code}")
            with self._reading():
                self._harvest.check_failure_patterns(directory)
            if code:
                raise AttemptError(Status.FAILED, f"{label} {self._supervisor.describe_exit(code)}")


def _wait(
    process: subprocess.Popen[bytes], stopwatch: Stopwatch, directory: Path, watcher: Watcher
) -> int:
    """Wait for a step to end, and return its exit code.

    Solvers ignore a failed write, so a run that has met a full disk does not count. The run is not
    ended early, since it may be about to delete its own scratch files.
    """
    was_full = False
    while True:
        left = stopwatch.left()
        try:
            code = process.wait(max(min(left, LOOK_SECONDS), 0))
        except subprocess.TimeoutExpired:
            was_full = was_full or (_has_little_room(directory) and is_full(str(directory)))
            if left <= LOOK_SECONDS:
                raise
            watcher.look()
        else:
            if was_full or is_full(str(directory)):
                raise AttemptError(Status.LOST, DISK_FULL)
            return code


def _has_little_room(directory: Path) -> bool:
    with suppress(OSError):
        return shutil.disk_usage(directory).free < 1 << 20
    return False


def _is_program(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.X_OK)
