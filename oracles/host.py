"""The child process in which a Python oracle lives, so that a hang or crash costs only itself."""

import faulthandler
import fcntl
import io
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TextIO

from oracles.guarding import Guard
from oracles.loading import load
from oracles.masking import Mask
from oracles.outcome import EVERY_INPUT, Outcome, Status, outcome_of, share_of, values_so_far
from oracles.recording import Inputs, Recorder
from oracles.spec import PythonSpec
from oracles.unavailable import Unavailable

_ENDING = threading.Event()  # After SIGTERM, what an oracle returns is not believed.


def _failure(status: Status, error: Exception) -> Outcome:
    if isinstance(error, Unavailable):
        rest = None if error.retry_after is None else max(float(error.retry_after), 0.1)
        return Outcome(Status.UNAVAILABLE, message=str(error)[:1000], retry_after=rest)
    traceback.print_exception(error)
    return Outcome(status, message=f"{type(error).__name__}: {error}"[:1000])


def _judged(answer: Any, spec: PythonSpec) -> Outcome:
    return outcome_of(answer, spec.outputs, spec.optional, spec.curves)


def _followed(
    steps: Generator[Any, None, Any], spec: PythonSpec, connection: Connection
) -> Outcome:
    """Run a generator oracle, sending each report to the worker, which says whether to go on."""
    share, outcome = 0.0, None
    with closing(steps):
        for step in steps:
            try:
                if not isinstance(step, tuple | list) or len(step) != 2:
                    raise ValueError(f"yield (share, values), not {step!r:.80}")
                share = share_of(step[0])
            except ValueError as error:
                return Outcome(Status.BAD_OUTPUT, message=str(error))
            if share == 1:
                outcome = _judged(step[1], spec)
            elif not outcome:
                values = values_so_far(step[1], spec.outputs, spec.curves)
                connection.send(Outcome(Status.RUNNING, values, share=share).to_json())
                if not connection.recv():
                    break
    message = f"it ended at the share {share:g}; its result is what it yields with the share 1"
    return outcome or Outcome(Status.BAD_OUTPUT, message=message)


def _opened(receipt: Path | None) -> TextIO:
    """Open and lock the file that keeps a result, in case the worker dies before receiving it."""
    with suppress(OSError):
        file = open(receipt or os.devnull, "w")  # noqa: SIM115
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return file
    return io.StringIO()


def _end(number: int, frame: object) -> None:
    _ENDING.set()
    sys.exit(128 + number)


def serve(connection: Connection) -> None:
    spec: PythonSpec = connection.recv()
    guard = Guard(spec)
    recorder = Recorder(spec.folder, guard)
    try:
        sys.path += spec.import_path
        target = (
            pickle.loads(spec.pickled)
            if spec.pickled
            else load(spec.folder, spec.source, spec.attribute, spec.frozen)
        )
        instance = target(**spec.options) if isinstance(target, type) else None
        evaluate = (
            partial(target, **spec.options)
            if instance is None
            else getattr(instance, "evaluate", None) or instance.__call__
        )
    except Exception as error:
        connection.send(_failure(Status.COULD_NOT_START, error).to_json())
        return
    try:
        # The oracle may have changed directory while it was being built.
        built_in = os.open(".", os.O_RDONLY)
        connection.send(Outcome(Status.DONE).to_json())
        while (request := connection.recv()) is not None:
            x, variables, directory, receipt = request
            signing = _opened(receipt)
            os.environ.update(variables)
            os.fchdir(built_in)
            guard.begin(directory)
            try:
                answer = evaluate(Inputs(x, recorder.read))
                outcome = (
                    _followed(answer, spec, connection)
                    if isinstance(answer, Generator)
                    else _judged(answer, spec)
                )
                if outcome.status is Status.DONE and (complaint := guard.complaint()):
                    outcome = Outcome(Status.BAD_OUTPUT, message=complaint)
            except Exception as error:
                outcome = _failure(Status.FAILED, error)
            # If no input was seen to be read, compiled code may have read them unseen.
            read = sorted(recorder.read or [EVERY_INPUT])
            outcome = replace(outcome, read=read, opened=recorder.opened())
            with suppress(OSError), signing:
                if outcome.status is Status.DONE and not _ENDING.is_set():
                    signing.write(Mask(spec.secrets).over_outcome(outcome).to_json())
            connection.send(outcome.to_json())
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if hasattr(instance, "close"):
            instance.close()  # type: ignore[union-attr]


if __name__ == "__main__":
    faulthandler.enable()
    # Unwinding on SIGTERM lets a rig be closed after a timeout or the worker's death.
    signal.signal(signal.SIGTERM, _end)
    descriptor = int(sys.argv.pop())
    os.set_inheritable(descriptor, False)
    serve(Connection(descriptor))
