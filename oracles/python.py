"""An oracle that is a Python function or class, seen from its worker."""

import contextlib
import json
import signal
import subprocess
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from oracles.fatal import fatal_message, fatal_message_in
from oracles.lines import Line
from oracles.masking import Mask
from oracles.outcome import Outcome, Status
from oracles.processes import CHILD, Supervisor
from oracles.spec import PARAMETERS, STDERR, PythonSpec, job_variables
from oracles.stopwatch import Stopwatch
from oracles.text import tail
from oracles.workspace import Workspace

CLOSE_SECONDS = 30
MIN_START_SECONDS = 1800  # Loading a model may take far longer than one evaluation.


class PythonOracle:
    """Builds the oracle once, and again only after it hung or crashed."""

    def __init__(self, spec: PythonSpec, log: Path) -> None:
        self.spec, self._log = spec, log
        self._supervisor = Supervisor(spec.inherited)
        self._host: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._busy, self._mask = False, Mask(spec.secrets)
        self.tag, self.was_cut_short = self._supervisor.tag, False
        self._workspace = Workspace(log.resolve().with_suffix(".work"), spec.folder)

    def start(self) -> Outcome:
        ours, theirs = Pipe()
        command = [CHILD[0], "-u", *CHILD[1:], "host", str(theirs.fileno())]
        try:
            self._workspace.open()
            self._log.touch(0o600 if self.spec.secrets else 0o666)
            with theirs, self._log.open("ab") as log:
                process = self._supervisor.start(
                    command,
                    self.spec.env,
                    cwd=self._workspace.path,
                    stdout=log,
                    stderr=log,
                    pass_fds=[theirs.fileno()],
                )
        except OSError as error:
            return Outcome(Status.COULD_NOT_START, message=f"cannot start Python: {error}")
        self._host = process, ours
        outcome = self._ask(
            replace(self.spec, fail_if=None), max(self.spec.timeout or 0, MIN_START_SECONDS)
        )
        self._mask.over_log(self._log)
        if outcome.status is Status.DONE:
            self._workspace.note_what_lasts()
            return outcome
        self._end_host()
        is_away = outcome.status is Status.UNAVAILABLE
        return outcome if is_away else replace(outcome, status=Status.COULD_NOT_START)

    def evaluate(
        self,
        x: Mapping[str, Any],
        job: int,
        directory: Path,
        case: str | None = None,
        receipt: Path | None = None,
        line: Line | None = None,
    ) -> Outcome:
        logged = self._log.stat().st_size if self._log.exists() else 0
        if self._host and self._host[0].poll() is not None:
            self._end_host()
        outcome = Outcome(Status.DONE) if self._host else self.start()
        self.was_cut_short = False
        if outcome.status is Status.DONE:
            try:
                outcome = self._run(x, job_variables(job, case), directory, receipt, line or Line())
            except OSError as error:
                self._end_host()
                outcome = Outcome(Status.LOST, message=f"cannot use its directory: {error}")
            self._mask.over_log(self._log, logged)
        if outcome.status is Status.DONE and (said := self._fatal_message(directory, logged)):
            outcome = Outcome(Status.FAILED, message=said, read=outcome.read, opened=outcome.opened)
        if outcome.status in (Status.DONE, Status.PRUNED, Status.UNAVAILABLE):
            return outcome
        with contextlib.suppress(OSError):
            directory.mkdir(parents=True, exist_ok=True)
            (directory / PARAMETERS).write_text(json.dumps(dict(x), indent=2) + "\n")
            (directory / STDERR).write_text(tail(self._log, 1 << 20, logged), encoding="utf-8")
        return replace(outcome, stderr=tail(self._log, after=logged))

    def close(self) -> None:
        if (host := self._host) and not self._busy:
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                host[1].send(None)
                host[0].wait(CLOSE_SECONDS)
        self._supervisor.close()
        self._workspace.close()

    def _fatal_message(self, directory: Path, logged: int) -> str:
        """Search what the call has printed, and the logs that a solver has written for it."""
        printed = fatal_message(
            "its output", [tail(self._log, 1 << 20, logged)], self.spec.harmless
        )
        return printed or fatal_message_in(directory, self.spec.harmless)

    def _run(
        self,
        x: Mapping[str, Any],
        variables: dict[str, str],
        directory: Path,
        receipt: Path | None,
        line: Line,
    ) -> Outcome:
        with self._workspace.as_directory(directory := directory.resolve()):
            request = dict(x), variables, str(directory), receipt
            return self._ask(request, self.spec.timeout, partial(self._ending, x, line))

    def _ending(self, x: Mapping[str, Any], line: Line, report: Outcome) -> Outcome | None:
        """Return the outcome that ends a generator's run at this report, or None to go on."""
        rule, curves = self.spec.fail_if, self.spec.curves
        line.post(report.share, {n: v for n, v in report.values.items() if n not in curves})
        if rule and (complaint := rule.complaint(x, report.values, report.share)):
            return Outcome(Status.FAILED, message=complaint, share=report.share)
        return Outcome(Status.PRUNED, share=report.share) if line.is_halted else None

    def _ask(
        self,
        request: Any,
        timeout: float | None,
        ending: Callable[[Outcome], Outcome | None] = lambda report: None,
    ) -> Outcome:
        assert self._host
        process, connection = self._host
        stopwatch, self._busy = Stopwatch(timeout), True
        try:
            connection.send(request)
            ended = None
            while True:
                has_answer = connection.poll(0.2)
                if (
                    has_answer
                    and (answer := Outcome.from_json(connection.recv())).status
                    is not Status.RUNNING
                ):
                    self.was_cut_short = ended is not None
                    return replace(ended, read=answer.read) if ended else answer
                if stopwatch.left() < 0:
                    self._end_host()
                    return Outcome(Status.TIMED_OUT, message=f"still running after {timeout:g} s")
                if has_answer:
                    connection.send(not (ended := ending(answer)))
                # A forked child can hold the pipe open, so the host's life is watched as well.
                elif process.poll() is not None and not connection.poll():
                    raise EOFError
        except (EOFError, OSError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(1)
            self._end_host()
            # SIGKILL comes from outside, as the loss of a node does; a segfault is the oracle's.
            code, supervisor = process.returncode, self._supervisor
            is_lost = code == -signal.SIGKILL and not supervisor.memory.ran_out(code)
            message = f"Python {supervisor.describe_exit(code)}"
            return Outcome(Status.LOST if is_lost else Status.FAILED, message=message)
        finally:
            self._busy = False

    def _end_host(self) -> None:
        self.was_cut_short = True
        self._supervisor.end_tree()
        if self._host:
            self._host[1].close()
        self._host = None
