"""What comes back from a worker: an outcome, and the files that the driver cannot see."""

import json
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from oracles import privacy
from oracles.cut_logs import MAX_LOG_BYTES, has_size_of_a_cut
from oracles.outcome import Outcome
from oracles.spec import PARAMETERS, STDERR, STDOUT
from oracles.text import tail

MAX_COLLECTED_BYTES = 256 << 20


@dataclass(frozen=True)
class Delivery:
    outcome: Outcome
    # The driver puts these files in the attempt's directory.
    files: dict[str, bytes] = field(default_factory=dict)
    artifacts: list[str] = field(default_factory=list)  # The driver is to fetch these artifacts.
    fault: str = ""  # If there is a fault, the worker gets no job until it is ready again.

    def unpack(self) -> None:
        private = json.loads(self.files.get(privacy.LIST, "[]"))
        for name, content in self.files.items():
            path = Path(self.outcome.directory, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, content, 0o600 if name in private else 0o666)


def write_whole(path: Path, content: bytes, mode: int = 0o666) -> None:
    """Write a file so that, even after a power cut, it is whole or absent."""
    draft = path.with_name(f".{path.name[:200]}.new")
    with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    os.replace(draft, path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def deliver(
    outcome: Outcome,
    directory: Path,
    home: Path | None,
    keep: str,
    collect: list[str],
    secure: Callable[[Delivery], None] = lambda delivery: None,
) -> Delivery:
    """Secure the outcome, apply `keep` to the attempt's directory, and return the delivery.

    `home` is the directory's place in the run directory, if the attempt ran elsewhere.
    """
    kept = keep == "all" or (keep == "failed" and outcome.status.is_failure) or outcome.is_in_doubt
    collected = [] if kept and not home else _collected(directory, collect)
    files = _gather(directory, collected, with_logs=kept) if home else {}
    exists = bool(files) if home else bool(collected) or (kept and directory.exists())
    outcome = replace(outcome, directory=str(home or directory) if exists else "")
    try:
        secure(Delivery(outcome, files))
    except OSError as error:  # The outcome still goes straight to the driver.
        return Delivery(outcome, files, fault=f"cannot keep an outcome: {error.strerror}")
    if home or not exists:
        shutil.rmtree(directory, ignore_errors=True)
    elif not kept:
        _clear(directory, but=[*collected, directory / privacy.LIST])
    return Delivery(outcome, files)


def _collected(directory: Path, patterns: list[str]) -> list[Path]:
    matches = {path for pattern in patterns for path in directory.glob(pattern)}
    matches |= {inner for match in matches for inner in match.rglob("*")}
    return sorted(filter(os.path.isfile, matches))


def _clear(directory: Path, but: list[Path]) -> None:
    """Empty a directory except for the paths in `but` and their link targets, following no link."""
    root = directory.resolve()
    spared = {root / path.relative_to(directory) for path in but} | {p.resolve() for p in but}
    spared |= {parent for path in spared for parent in path.parents}
    for parent, folders, files in os.walk(root, topdown=False):
        for path in {Path(parent, name) for name in [*folders, *files]} - spared:
            with suppress(OSError):
                (path.rmdir if path.is_dir() and not path.is_symlink() else path.unlink)()


def _gather(directory: Path, collected: list[Path], with_logs: bool) -> dict[str, bytes]:
    files, allowance = {}, MAX_COLLECTED_BYTES
    names = (str(path.relative_to(directory)) for path in collected)
    if private := privacy.private_files(directory, names) if collected else ():
        files[privacy.LIST] = json.dumps(sorted(private)).encode()
    for name in (STDOUT, STDERR, PARAMETERS) if with_logs else ():
        if (directory / name).is_file():
            files[name] = tail(directory / name, MAX_LOG_BYTES).encode() + b"\n"
            if (directory / name).stat().st_size > MAX_LOG_BYTES:
                files[f"{name}.omitted"] = b"all but its last MB\n"
            elif has_size_of_a_cut(directory / name):
                files[f"{name}.whole"] = b"nothing was left out\n"
    for path in collected:
        name = str(path.relative_to(directory))
        with suppress(OSError):
            if path.stat().st_size > allowance:
                files[f"{name}.omitted"] = (
                    f"past the limit of {MAX_COLLECTED_BYTES >> 20} MB\n".encode()
                )
            else:
                files[name] = path.read_bytes()
                allowance -= len(files[name])
    return files
