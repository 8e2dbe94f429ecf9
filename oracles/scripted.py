"""A reader that is the user's function of an attempt's directory.

It runs in a child process, so that a parser which hangs or crashes costs only its own value.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import traceback
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from oracles.curves import Value
from oracles.frozen import Frozen
from oracles.loading import load
from oracles.outcome import Outcome, Status, value_of
from oracles.processes import CHILD, Supervisor
from oracles.spec import Spec
from oracles.text import checkpoint


def read_by_script(
    spec: Spec, target: str, directory: Path, is_curve: bool
) -> tuple[Value, list[str]]:
    """Return the value and the files that it was read from, or raise ValueError with the cause."""
    with closing(Supervisor(spec.inherited)) as supervisor, tempfile.TemporaryFile() as answer:
        pickle.dump((spec.folder, spec.frozen, target, directory.resolve(), is_curve), answer)
        answer.seek(0)
        process = supervisor.start(
            [*CHILD, "scripted", str(answer.fileno())],
            {},
            cwd=directory,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[answer.fileno()],
        )
        while process.poll() is None:
            checkpoint()
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
        answer.seek(0)
        if process.returncode or not (text := answer.read()):
            raise ValueError(f"{target} {supervisor.describe_exit(process.returncode)}")
    outcome = Outcome.from_json(text)
    if outcome.status is not Status.DONE:
        raise ValueError(f"{target}: {outcome.message}")
    return outcome.values[""], outcome.opened


def _answer(
    folder: Path, frozen: Frozen | None, target: str, directory: Path, is_curve: bool
) -> Outcome:
    opened, root = list[str](), os.path.join(directory, "")

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        is_file = event in ("open", "sqlite3.connect") and not isinstance(arguments[0], int)
        if is_file and (path := os.path.abspath(os.fsdecode(arguments[0]))).startswith(root):
            opened.append(path.removeprefix(root))

    sys.addaudithook(note)
    try:
        source, _, attribute = target.rpartition(":")
        found = load(folder, source, attribute, frozen)(directory)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}:{frame.lineno}"
        return Outcome(
            Status.BAD_OUTPUT, message=f"{type(error).__name__}: {error!s:.500} ({place})"
        )
    try:
        return Outcome(Status.DONE, {"": value_of(found, is_curve)}, opened=opened)
    except ValueError as error:
        return Outcome(Status.BAD_OUTPUT, message=str(error))


if __name__ == "__main__":
    with open(int(sys.argv[1]), "r+b") as file:  # The file holds the request, and then the answer.
        request = pickle.load(file)
        file.truncate(file.seek(0))
        file.write(_answer(*request).to_json().encode())
