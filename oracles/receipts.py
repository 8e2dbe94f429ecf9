"""Receipts let the driver read a run whose worker died before reading it. See `keeper`."""

import fcntl
import json
import re
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from oracles import mirror
from oracles.fatal import fatal_message_in
from oracles.harvest import Harvest
from oracles.interference import check_steps, ends_with_a_page
from oracles.keeper import SIGNATURE
from oracles.outcome import AttemptError, Outcome, Status
from oracles.spec import STDERR, STDOUT, CommandSpec, PythonSpec
from oracles.staged import Staged

KEEPER_SECONDS = 20.0  # Ending a dead worker's processes may take this long.


def issue(receipt: Path, staged: Staged) -> Path | None:
    """Write a receipt and return its path. If it cannot be written, return None and run anyway."""
    with suppress(OSError):
        receipt.write_text(json.dumps([time.time(), staged]))
        return receipt
    return None


def exit_code(receipt: Path) -> int | None:
    with suppress(OSError):
        if signed := re.search(SIGNATURE + rb"(-?\d+)\n", receipt.read_bytes()):
            return int(signed[1])
    return None


def redeem(receipt: Path, spec: CommandSpec | PythonSpec, directory: Path) -> Outcome | None:
    """Wait for the receipt's writer. Return None unless the run ended well, with all its values."""
    with suppress(OSError, ValueError, AttemptError), receipt.open("rb") as file:
        deadline = time.monotonic() + KEEPER_SECONDS
        while is_held(file.fileno()) and time.monotonic() < deadline:
            time.sleep(0.05)
        if isinstance(spec, PythonSpec):
            found = Outcome.from_json(file.read())
            mirror.remove(directory, spec.folder)
            is_sound = not fatal_message_in(directory, spec.harmless)
            return replace(found, finished=receipt.stat().st_mtime) if is_sound else None
        if exit_code(receipt) == 0:
            started, staged = json.loads(file.readline())
            harvest = Harvest(spec)
            check_steps([directory / STDERR, directory / STDOUT], {})
            harvest.check_failure_patterns(directory)
            harvest.check_ending(directory, staged)
            found = harvest.read(directory, staged)
            is_cut = any(ends_with_a_page(directory / name) for name in harvest.files(directory))
            if (found.status is Status.DONE or found.is_in_doubt) and not is_cut:
                return replace(found, started=started, finished=receipt.stat().st_mtime)
    return None


def is_held(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
