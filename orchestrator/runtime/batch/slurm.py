"""Slurm, through sbatch, squeue and scancel. It needs no accounting database."""

import os
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from oracles.outcome import Outcome, Status
from oracles.processes import without_secrets
from orchestrator.runtime.batch.queue import LOG, Entry, Full, Phase, Refused, Unanswered

COMMAND_SECONDS = 300
# By state: how the attempt counts, its reason, and what Slurm writes into the job's log.
_FATES = {
    "TIMEOUT": (Status.TIMED_OUT, "reached Slurm's time limit", "DUE TO TIME LIMIT"),
    "OUT_OF_MEMORY": (
        Status.FAILED,
        "ran out of memory under Slurm",
        "oom.kill event|Exceeded job memory",
    ),
    "NODE_FAIL": (Status.LOST, "its node failed", "DUE TO NODE FAILURE"),
    "PREEMPTED": (Status.LOST, "was pre-empted", "DUE TO PREEMPTION"),
    "CANCELLED": (Status.FAILED, "was cancelled with scancel", r"JOB \d+ ON \S+ CANCELLED AT"),
    "BOOT_FAIL": (Status.LOST, "its node did not boot", None),
    "DEADLINE": (Status.TIMED_OUT, "passed its deadline in Slurm", None),
}
_PHASES = dict.fromkeys([*_FATES, "FAILED"], Phase.ENDED) | {"COMPLETED": Phase.COMPLETED}
_PHASES |= dict.fromkeys(["PENDING", "REQUEUED", "REQUEUE_HOLD", "RESV_DEL_HOLD"], Phase.QUEUED)
_PASSING = re.compile(
    r"(?i)unable to contact|timed out|temporarily|munge|zero bytes were"
    r"|connection (refused|reset|failure)|standby mode|communication"
)


class Slurm:
    name = "Slurm"

    def __init__(self, environment: Mapping[str, str]) -> None:
        # Filters of the user's would hide jobs, and a job must not inherit our own allocation.
        unwanted: tuple[str, ...] = ("SQUEUE_", "SCANCEL_", "SBATCH_WAIT", "SBATCH_ARRAY")
        unwanted += ("SLURM_",) * ("SLURM_JOB_ID" in environment)
        self._environment = {
            name: value
            for name, value in without_secrets(environment).items()
            if name.startswith("SLURM_CONF") or not name.startswith(unwanted)
        }

    def submit(
        self, name: str, script: Path, options: Mapping[str, str | bool], record: IO[str]
    ) -> None:
        log = str(script.with_name(LOG))
        # In a name with a backslash, Slurm expands no patterns, and takes the backslash to escape.
        log = log.replace("\\", "\\\\") if "\\" in log else log.replace("%", "%%")
        ours: dict[str, str | bool] = {"job-name": name, "chdir": str(script.parent), "output": log}
        ours |= {"parsable": True, "no-requeue": True}  # a second attempt is the driver's to make
        words = [
            f"--{key}" if value is True else f"--{key}={value}"
            for key, value in {**options, **ours}.items()
            if value is not False
        ]
        self._run(["sbatch", *words, str(script)], record)

    def look(self) -> list[tuple[str, Entry]]:
        command = ["squeue", "--noheader", "--all", "--states=all", f"--user={os.getuid()}"]
        try:
            lines = self._run([*command, "--format=%i|%T|%M|%j|%r"]).splitlines()
        except Refused as error:
            raise Unanswered(str(error)) from None
        rows = (line.split("|", 4) for line in lines if line.count("|") >= 4)
        return [(name, _entry(id_, state, used, reason)) for id_, state, used, name, reason in rows]

    def withdraw(self, ids: list[str], only_queued: bool) -> None:
        self._run(["scancel", *["--state=PENDING"] * only_queued, *ids])

    def fate_in(self, log: str) -> Outcome | None:
        for status, message, trace in _FATES.values():
            if trace and re.search(trace, log):
                return Outcome(status, message=message)
        return None

    def _run(self, command: list[str], stdout: Any = subprocess.PIPE) -> str:
        try:
            done = subprocess.run(
                command,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=subprocess.PIPE,
                errors="replace",
                timeout=COMMAND_SECONDS,
                start_new_session=True,  # out of the reach of Ctrl-C
            )
        except subprocess.TimeoutExpired:
            raise Unanswered(f"{command[0]} gave no answer in {COMMAND_SECONDS} s") from None
        except OSError as error:
            raise Refused(f"cannot run {command[0]}: {error.strerror}") from None
        if done.returncode:
            said = " ".join(done.stderr.split())[:600] or f"{command[0]} failed"
            if re.search("MaxSubmit|GrpSubmit", said):
                raise Full(said)
            raise (Unanswered if done.returncode < 0 or _PASSING.search(said) else Refused)(said)
        return done.stdout or ""


def _entry(id_: str, state: str, used: str, reason: str) -> Entry:
    parts = zip(map(int, reversed(re.findall(r"\d+", used))), (1, 60, 3600, 86400), strict=False)
    fate = Outcome(_FATES[state][0], message=_FATES[state][1]) if state in _FATES else None
    reason = reason if reason != "None" and _PHASES.get(state) is Phase.QUEUED else ""
    return Entry(id_, _PHASES.get(state, Phase.RUNNING), reason, sum(a * b for a, b in parts), fate)
