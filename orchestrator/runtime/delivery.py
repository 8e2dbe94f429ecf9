"""What comes back from a worker: an outcome, and the files that the driver cannot see."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from oracles.outcome import Outcome
from oracles.spec import PARAMETERS, STDERR, STDOUT
from oracles.text import tail

MAX_COLLECTED_BYTES = 256 << 20
MAX_LOG_BYTES = 1 << 20


@dataclass(frozen=True)
class Delivery:
    outcome: Outcome
    files: dict[str, bytes] = field(default_factory=dict)  # for the driver to put in the directory
    holds_parcel: bool = False  # which the driver is to fetch from the worker

    def unpack(self) -> None:
        for name, content in self.files.items():
            path = Path(self.outcome.directory, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


def deliver(
    outcome: Outcome,
    directory: Path,
    home: Path | None,
    keep: str,
    collect: list[str],
    secure: Callable[[Outcome], None] = lambda outcome: None,
) -> Delivery:
    """Applies `keep` to a directory, once the outcome is secured.

    `home` is its place in the run directory, if it is not there itself.
    """
    kept = keep == "all" or (keep == "failed" and outcome.status.is_failure)
    in_place = kept and not home
    files = {} if in_place else _gather(directory, collect, with_logs=kept)
    exists = directory.exists() if in_place else bool(files)
    outcome = replace(outcome, directory=str(home or directory) if exists else "")
    secure(outcome)
    if not in_place:
        shutil.rmtree(directory, ignore_errors=True)
    return Delivery(outcome, files)


def is_cut(path: Path) -> bool:
    """A log of which only the end came back. Format 1 left no note of that but the size."""
    is_log = path.name in (STDOUT, STDERR) and path.is_file()
    has_note = path.with_name(f"{path.name}.omitted").exists()
    return has_note or (is_log and abs(path.stat().st_size / MAX_LOG_BYTES - 1) < 0.01)


def _gather(directory: Path, patterns: list[str], with_logs: bool) -> dict[str, bytes]:
    files, allowance = {}, MAX_COLLECTED_BYTES
    for name in (STDOUT, STDERR, PARAMETERS) if with_logs else ():
        if (directory / name).is_file():
            files[name] = tail(directory / name, MAX_LOG_BYTES).encode() + b"\n"
            if (directory / name).stat().st_size > MAX_LOG_BYTES:
                files[f"{name}.omitted"] = b"all but its last MB\n"
    matches = {path for pattern in patterns for path in directory.glob(pattern)}
    for path in sorted(matches | {inner for match in matches for inner in match.rglob("*")}):
        name = str(path.relative_to(directory))
        with suppress(OSError):
            if path.is_file() and path.stat().st_size > allowance:
                files[f"{name}.omitted"] = (
                    f"past the limit of {MAX_COLLECTED_BYTES >> 20} MB\n".encode()
                )
            elif path.is_file():
                files[name] = path.read_bytes()
                allowance -= len(files[name])
    return files
