"""The child process in which a Python oracle lives, so that a hang or crash costs only itself."""

import faulthandler
import os
import signal
import sys
import traceback
from contextlib import chdir, nullcontext
from functools import partial
from multiprocessing.connection import Connection

from oracles.loading import load
from oracles.outcome import Outcome, Status, outcome_of
from oracles.spec import PythonSpec


def _failure(status: Status, error: Exception) -> Outcome:
    traceback.print_exception(error)
    return Outcome(status, message=f"{type(error).__name__}: {error}"[:1000])


def serve(connection: Connection) -> None:
    spec: PythonSpec = connection.recv()
    try:
        target = load(spec.folder, spec.source, spec.attribute)
        instance = target(**spec.options) if isinstance(target, type) else None
        evaluate = partial(target, **spec.options) if instance is None else instance.evaluate
    except Exception as error:
        connection.send(_failure(Status.COULD_NOT_START, error).to_json())
        return
    try:
        connection.send(Outcome(Status.DONE).to_json())
        while (request := connection.recv()) is not None:
            x, variables, directory = request
            os.environ.update(variables)
            try:
                if directory:
                    directory.mkdir(parents=True, exist_ok=True)
                with chdir(directory) if directory else nullcontext():
                    outcome = outcome_of(evaluate(x), spec.outputs, spec.optional, spec.curves)
            except Exception as error:
                outcome = _failure(Status.FAILED, error)
            connection.send(outcome.to_json())
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if hasattr(instance, "close"):
            instance.close()  # type: ignore[union-attr]


if __name__ == "__main__":
    faulthandler.enable()
    # Unwinding on SIGTERM lets a rig be closed after a timeout or the worker's death.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    descriptor = int(sys.argv.pop())
    os.set_inheritable(descriptor, False)
    serve(Connection(descriptor))
