"""Holds an attempt's units, and makes its rig safe, from a process that outlives the worker."""

import json
import os
import pickle
import select
import subprocess
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from oracles.lines import Line
from oracles.outcome import Outcome, Status
from oracles.processes import CHILD, TAG, without_secrets


@dataclass(frozen=True)
class Custody:
    # Each unit's name maps to how many the attempt takes and how many exist.
    units: dict[str, tuple[int, int]]
    holder: str  # Attempts that wait for the units are shown this text.


@dataclass(frozen=True)
class Cleanup:
    command: list[str]
    folder: str
    environment: dict[str, str]


def in_custody(
    custody: Custody,
    cleanup: Cleanup | None,
    tag: str,
    line: Line,
    run: Callable[[], tuple[Outcome, bool]],
) -> Outcome:
    """Call `run` once the units are held. `run` also returns whether the rig needs cleaning up.

    `tag` marks the attempt's processes, which the warden ends if this process dies.
    """
    environment = {k: v for k, v in without_secrets(os.environ).items() if k != TAG}
    with subprocess.Popen(
        [*CHILD, "warden"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        env=environment,
        start_new_session=True,
    ) as warden:
        assert warden.stdin and warden.stdout

        def hear(is_waiting: bool) -> dict[str, str]:
            assert warden.stdout
            while not (is_waiting and line.is_withdrawn):
                if select.select([warden.stdout], [], [], 0.1)[0]:
                    said = json.loads(warden.stdout.readline() or '{"fault": "its warden died"}')
                    line.waits_for = said.get("waiting", "")
                    if not line.waits_for:
                        return dict(said)
            return {"withdrawn": "it was withdrawn while it waited"}

        request = pickle.dumps((custody, cleanup, tag))
        with open(warden.stdin.fileno(), "wb", closefd=False) as pipe:
            pipe.write(request)
        if said := hear(is_waiting=True):
            message = next(iter(said.values()))
            return Outcome(Status.UNAVAILABLE, message=message, unsafe=said.get("unsafe"))
        outcome, is_cut_short = run()
        with suppress(OSError):
            warden.stdin.write(b"!" if is_cut_short else b".")
        said = hear(is_waiting=False)
    if "fault" in said and cleanup and is_cut_short:
        return replace(outcome, unsafe=said["fault"])
    return replace(outcome, unsafe=said.get("unsafe", "") if is_cut_short and cleanup else None)
