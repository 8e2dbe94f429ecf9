"""Slurm, through sbatch, squeue and scancel. It needs no accounting database."""

import os
import re
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from oracles.outcome import Outcome, Status
from oracles.processes import without_secrets
from orchestrator.runtime.executors.batch.queue import (
    LOG,
    Entry,
    NotNow,
    Phase,
    Refused,
    Submission,
    Unanswered,
)

COMMAND_SECONDS = 300
# Each state maps to the attempt's status, its reason, and what Slurm writes into the job's log.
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
_NOT_NOW = re.compile(
    r"(?i)MaxSubmit|GrpSubmit|try again|submissions? (\w+ )?disabled|presently disabled|maintenance"
    r"|inactive or drain|partition (is )?(down|not available)|down, drained or reserved|are busy"
)
# No other job's end can lift these reasons for waiting.
_HOPELESS = re.compile(r"Partition(Time|Node)Limit|(QOS|Assoc)Max\w+PerJob(Limit)?")


class Slurm:
    name = "Slurm"

    def __init__(self, environment: Mapping[str, str]) -> None:
        # The user's filters would hide jobs, and a job must not inherit our own allocation.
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
        ours |= {"error": log, "parsable": True, "no-requeue": True}  # The driver makes any retry.
        words = [
            f"--{key}" if value is True else f"--{key}={value}"
            for key, value in {**options, **ours}.items()
            if value is not False
        ]
        self._run(["sbatch", *words, str(script)], record)

    def id_in(self, record: str) -> str:
        return _recorded(record)[0]

    def look(self, submissions: Sequence[Submission]) -> dict[str, Entry]:
        found = self._look_at("", submissions)
        missing = [submission for submission in submissions if submission.name not in found]
        for cluster in sorted({self._cluster_of(submission) for submission in missing} - {""}):
            found |= self._look_at(cluster, missing)
        return found

    def withdraw(self, entries: Sequence[Entry]) -> None:
        for cluster in {entry.cluster for entry in entries}:
            ids = [entry.id for entry in entries if entry.cluster == cluster]
            self._run(["scancel", *_on(cluster), "--state=PENDING", *ids])

    def cancel(self, submissions: Sequence[Submission]) -> None:
        listed = self.look(submissions)
        for submission in submissions:
            if entry := listed.get(submission.name):
                if entry.phase in (Phase.QUEUED, Phase.RUNNING):
                    self._run(["scancel", *_on(entry.cluster), f"--name={entry.name}", entry.id])
            elif id_ := self.id_in(submission.record):
                name = [] if submission.is_recent else [f"--name={submission.name}"]
                with suppress(Refused):  # Usually the job has ended, and Slurm has forgotten it.
                    self._run(["scancel", *_on(self._cluster_of(submission)), *name, id_])

    def _cluster_of(self, submission: Submission) -> str:
        return _recorded(submission.record)[1] or self._environment.get("SBATCH_CLUSTERS", "")

    def _look_at(self, cluster: str, submissions: Sequence[Submission]) -> dict[str, Entry]:
        command = ["squeue", *_on(cluster), "--noheader", "--all", "--states=all"]
        try:
            listing = self._run([*command, f"--user={os.getuid()}", "--format=%i|%T|%M|%j|%r|%Z"])
        except Refused as error:
            raise Unanswered(str(error)) from None
        by_id, found = (
            {self.id_in(submission.record): submission for submission in submissions},
            dict[str, Entry](),
        )
        by_name, lengths = (
            {submission.name: submission for submission in submissions},
            {len(s.name) for s in submissions},
        )
        for line in listing.splitlines():
            cluster = line.removeprefix("CLUSTER: ") if line.startswith("CLUSTER: ") else cluster
            if line.count("|") < 4:
                continue
            id_, state, used, name, reason, folder = [*line.split("|", 5), ""][:6]
            ends = (match.end() for match in re.finditer(r"\w(?!\d)", name))
            parts = (name[max(end - length, 0) : end] for end in ends for length in lengths)
            submission = next(filter(None, map(by_name.get, parts)), None)
            if not submission and id_ in by_id and folder in ("", str(by_id[id_].folder)):
                submission = by_id[id_]
            if submission:
                entry = replace(_entry(id_, state, used, reason), name=name, cluster=cluster)
                both = [found.get(submission.name, entry), entry]
                found[submission.name] = min(both, key=lambda other: list(Phase).index(other.phase))
        return found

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
                start_new_session=True,  # A new session is out of the reach of Ctrl-C.
            )
        except subprocess.TimeoutExpired:
            raise Unanswered(f"{command[0]} gave no answer in {COMMAND_SECONDS} s") from None
        except OSError as error:
            raise Refused(f"cannot run {command[0]}: {error.strerror}") from None
        if done.returncode:
            said = " ".join(done.stderr.split())[:600] or f"{command[0]} failed"
            if command[0] == "sbatch" and _NOT_NOW.search(said) and not _PASSING.search(said):
                raise NotNow(said)
            raise (Unanswered if done.returncode < 0 or _PASSING.search(said) else Refused)(said)
        return done.stdout or ""


def _entry(id_: str, state: str, used: str, reason: str) -> Entry:
    parts = zip(map(int, reversed(re.findall(r"\d+", used))), (1, 60, 3600, 86400), strict=False)
    fate = Outcome(_FATES[state][0], message=_FATES[state][1]) if state in _FATES else None
    reason = reason if reason != "None" and _PHASES.get(state) is Phase.QUEUED else ""
    phase, seconds = _PHASES.get(state, Phase.RUNNING), sum(a * b for a, b in parts)
    return Entry(id_, phase, reason, seconds, fate, is_hopeless=bool(_HOPELESS.fullmatch(reason)))


def _recorded(record: str) -> tuple[str, str]:
    """Return the job's id and cluster, ignoring any banner that a site's sbatch prints."""
    line = r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?[ \t]*$"
    found = set(re.findall(line, re.sub(r"\x1b\[[\d;]*m", "", record), re.MULTILINE))
    return found.pop() if len(found) == 1 else ("", "")


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []
