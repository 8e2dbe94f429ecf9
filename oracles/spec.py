"""What a worker needs to know about its oracle."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from oracles.frozen import Frozen
from oracles.rules import Rule

STDOUT, STDERR = "stdout.txt", "stderr.txt"
PARAMETERS, RESULTS = "params.json", "results.json"
RESTART = "restart"


def job_variables(job: int, case: str | None) -> dict[str, str]:
    return {"ORCHESTRATOR_JOB": str(job)} | ({} if case is None else {"ORCHESTRATOR_CASE": case})


@dataclass(frozen=True)
class Reader:
    """Where one value is: exactly one of regex, json, column and python is set."""

    file: str = STDOUT
    regex: str | None = None
    json: str | None = None
    column: str | int | None = None
    row: int = -1
    take: str | None = None
    after: str | None = None
    until: str | None = None
    against: str | int | None = None  # where a curve's abscissa is, in the same terms
    python: str | None = None


@dataclass(frozen=True)
class Spec:
    outputs: list[str]
    folder: Path
    env: dict[str, str]
    timeout: float | None
    optional: list[str] = field(default_factory=list, kw_only=True)  # outputs that may be missing
    passes: list[str] = field(default_factory=list, kw_only=True)
    curves: tuple[str, ...] = field(default=(), kw_only=True)  # outputs that are no numbers
    fail_if: Rule | None = field(default=None, kw_only=True)
    restart_from: tuple[str, ...] = field(default=(), kw_only=True)
    # A fatal message does not count if this pattern matches its line.
    harmless: str | None = field(default=None, kw_only=True)
    cleanup: tuple[str, ...] = field(default=(), kw_only=True)
    secrets: tuple[str, ...] = field(default=(), kw_only=True, repr=False)  # These are masked.
    frozen: Frozen | None = field(default=None, kw_only=True)  # A probe uses the originals.
    # What a simulator inherits, where that is not this process's environment.
    inherited: dict[str, str] | None = field(default=None, kw_only=True)

    def located(self, path: str) -> Path:
        """Return where to read one of the oracle's files, given its path from the folder."""
        return self.frozen.source(self.folder, path) if self.frozen else self.folder / path


@dataclass(frozen=True)
class PythonSpec(Spec):
    source: str  # a module name, or a .py path relative to the folder
    attribute: str
    options: dict[str, Any]
    files: tuple[str, ...] = ()  # The campaign lists these paths as its inputs.
    pickled: bytes | None = None  # the oracle itself, if it has no file
    import_path: tuple[str, ...] = ()  # where the modules that such a one names were found


@dataclass(frozen=True)
class CommandSpec(Spec):
    """Templates, files and links are keyed by their place in the attempt's directory."""

    steps: list[list[str]]
    templates: dict[str, tuple[bytes, int]]  # content and permission bits
    files: dict[str, str]  # The source of an empty folder is the empty text.
    links: dict[str, str]
    readers: dict[str, Reader]
    fail_on: list[tuple[str, str]]  # file and pattern
    dakota_responses: list[str] | None
    other_outputs: list[str]  # of the campaign
    succeed_on: tuple[tuple[str, str], ...] = ()  # as fail_on; one of them must match
    progress: tuple[Reader, float | str] | None = None  # and its last value, or an input's name
    stdin: str | None = None
    unavailable_on: tuple[tuple[str, str], ...] = ()  # This is as `fail_on` is.
    unavailable_exits: tuple[int, ...] = ()
    may_lack: tuple[str, ...] = ()  # A run need not write these files of `fail_on`.
