"""The process that holds one attempt's units. See `custody` for the other end of its pipes.

The warden prints `{}` once it has the units, and reads one byte when the attempt has ended. A dot
means that the attempt ended by itself. After any other byte, or none, the warden runs the cleanup
before it releases the units.
"""

import json
import os
import pickle
import select
import subprocess
import sys
import tempfile
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from oracles import units
from oracles.custody import Cleanup, Custody
from oracles.processes import Supervisor, end_tree

CLEANUP_SECONDS = 600.0


def _say(**message: str) -> None:
    with suppress(OSError):
        os.write(1, json.dumps(message).encode() + b"\n")


def _wait(awaited: str) -> None:
    _say(waiting=awaited)
    if select.select([0], [], [], units.POLL_SECONDS)[0]:
        sys.exit()  # The worker has gone.


def _clean(cleanup: Cleanup) -> str:
    """Return why the cleanup failed, if it did."""
    with closing(Supervisor(cleanup.environment)) as supervisor, tempfile.TemporaryFile() as log:
        try:
            options: dict[str, Any] = {"cwd": cleanup.folder, "stdout": log, "stderr": log}
            code = supervisor.start(cleanup.command, {}, **options).wait(CLEANUP_SECONDS)
        except (OSError, subprocess.TimeoutExpired) as error:
            return f"its cleanup failed: {error}"
        log.seek(max(log.tell() - 300, 0))
        said = " ".join(log.read().decode(errors="replace").split())
        return f"its cleanup {supervisor.describe_exit(code)}: {said}".rstrip(": ") if code else ""


def _make_safe(slot: Path, own: Cleanup | None, done: list[Cleanup]) -> str:
    """Do what the slot's dead holder has left undone. Return why that failed, if it did."""
    will = slot.with_suffix(".will")
    if not will.exists():
        return ""
    cleanup = own
    if (
        will.lstat().st_uid == os.getuid() and not will.is_symlink()
    ):  # Another user's command is never run.
        with suppress(ValueError):
            tag, left = json.loads(will.read_text())
            end_tree(tag, 0)
            is_there = left and os.path.isdir(left["folder"])
            cleanup = Cleanup(**left) if is_there else own if left else None
    elif not own:
        return f"another user's job has left it unsafe; make it safe, and then delete {will}"
    if not cleanup or cleanup in done:
        return ""
    done.append(cleanup)
    return _clean(cleanup)


def guard(custody: Custody, cleanup: Cleanup | None, tag: str) -> None:
    with units.holding(custody.units, _wait) as slots:
        done = list[Cleanup]()
        for slot in slots:
            units.leave(units.note_of(slot), custody.holder, 0o644)
            if failure := _make_safe(slot, cleanup, done):
                _say(unsafe=failure)
                return
        for slot in slots:
            units.leave(slot.with_suffix(".will"), [tag, cleanup and asdict(cleanup)], 0o600)
        _say()
        ending = os.read(0, 1)
        if not ending:
            end_tree(tag, 0)
        if ending != b"." and cleanup and (failure := _clean(cleanup)):
            _say(unsafe=failure)
            return
        for slot in slots:
            slot.with_suffix(".will").unlink(missing_ok=True)
            units.note_of(slot).unlink(missing_ok=True)
    _say()


if __name__ == "__main__":
    if os.fork():  # Ray kills the children of a worker that dies.
        os._exit(0)
    try:
        guard(*pickle.load(sys.stdin.buffer))
    except OSError as error:
        _say(fault=f"cannot lock its units: {error}")
