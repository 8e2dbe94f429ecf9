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
    """The location of one value. Exactly one of regex, json, column and python is set."""

    file: str = STDOUT
    regex: str | None = None
    json: str | None = None
    column: str | int | None = None
    row: int = -1
    take: str | None = None
    after: str | None = None
    until: str | None = None
    # This locates a curve's abscissa, in the same terms as the values.
    against: str | int | None = None
    python: str | None = None


@dataclass(frozen=True)
class Spec:
    outputs: list[str]
    folder: Path
    env: dict[str, str]
    timeout: float | None
    optional: list[str] = field(default_factory=list, kw_only=True)  # These outputs may be missing.
    passes: list[str] = field(default_factory=list, kw_only=True)
    # These outputs are curves, not numbers.
    curves: tuple[str, ...] = field(default=(), kw_only=True)
    fail_if: Rule | None = field(default=None, kw_only=True)
    restart_from: tuple[str, ...] = field(default=(), kw_only=True)
    # A fatal message does not count if this pattern matches its line.
    harmless: str | None = field(default=None, kw_only=True)
    cleanup: tuple[str, ...] = field(default=(), kw_only=True)
    # These values are masked in messages and logs.
    secrets: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    # This is None for a probe, which uses the original files.
    frozen: Frozen | None = field(default=None, kw_only=True)
    # A simulator inherits this environment, if it is set, in place of this process's environment.
    inherited: dict[str, str] | None = field(default=None, kw_only=True)

    def located(self, path: str) -> Path:
        """Return where to read one of the oracle's files, given its path from the folder."""
        return self.frozen.source(self.folder, path) if self.frozen else self.folder / path


@dataclass(frozen=True)
class PythonSpec(Spec):
    source: str  # The source is a module name, or a .py path relative to the folder.
    attribute: str
    options: dict[str, Any]
    files: tuple[str, ...] = ()  # The campaign lists these paths as its inputs.
    pickled: bytes | None = None  # An oracle that has no file travels as this pickle.
    # The modules that a pickled oracle names were found in these folders.
    import_path: tuple[str, ...] = ()


@dataclass(frozen=True)
class CommandSpec(Spec):
    """Templates, files and links are keyed by their place in the attempt's directory."""

    steps: list[list[str]]
    # Each template has its content and its permission bits.
    templates: dict[str, tuple[bytes, int]]
    files: dict[str, str]  # The source of an empty folder is the empty text.
    links: dict[str, str]
    readers: dict[str, Reader]
    fail_on: list[tuple[str, str]]  # Each entry is a file and a pattern.
    dakota_responses: list[str] | None
    other_outputs: list[str]  # These are the campaign's other outputs.
    # Each entry is a file and a pattern, and one entry must match.
    succeed_on: tuple[tuple[str, str], ...] = ()
    # The reader of progress comes with its final value, or the name of the input that holds it.
    progress: tuple[Reader, float | str] | None = None
    stdin: str | None = None
    unavailable_on: tuple[tuple[str, str], ...] = ()  # Each entry is a file and a pattern.
    unavailable_exits: tuple[int, ...] = ()
    may_lack: tuple[str, ...] = ()  # A run need not write these files of `fail_on`.
