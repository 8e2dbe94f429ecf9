"""The units of rigs and licences, as file locks that all campaigns on one host share.

Each unit is a slot with a lock. While a slot is in use, a note beside it names its holder. A note
that is found on a free slot shows that the last holder died, and that the unit may not be safe.
"""

import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock, Timeout

# Each unit's name maps to how many are wanted and how many exist.
Wanted = Mapping[str, tuple[int, int]]
POLL_SECONDS = 0.1


def lock_folder() -> Path:
    """Return a folder that outlives a reboot, and in which every user may lock."""
    default = f"/var/tmp/oracle-orchestrator-units-{os.uname().nodename}"
    folder = Path(os.environ.get("ORCHESTRATOR_LOCKS") or default)
    with suppress(FileExistsError):
        folder.mkdir(parents=True)
        folder.chmod(0o777)
    return folder


def note_of(slot: Path) -> Path:
    return slot.with_suffix(".holder")


def leave(path: Path, content: object, mode: int) -> None:
    """Write a file anew, without following a link that another user may have put in its place."""
    path.unlink(missing_ok=True)
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        os.fchmod(file.fileno(), mode)
        json.dump(content, file)


@contextmanager
def holding(wanted: Wanted, wait: Callable[[str], None]) -> Iterator[list[Path]]:
    """Take all the units at once, in the order of arrival, and yield their slots.

    Nobody holds one unit while waiting for another, so there is no deadlock. `wait` is called
    between tries with what is awaited, and may raise.
    """
    folder = lock_folder()
    ticket = folder / f"{time.time_ns():020}-{os.getpid()}.ticket"
    with ExitStack() as held:
        with ExitStack() as queued:
            queued.callback(ticket.with_suffix(".place").unlink, missing_ok=True)
            queued.enter_context(FileLock(ticket.with_suffix(".place"), mode=0o666))
            queued.callback(ticket.unlink, missing_ok=True)
            leave(ticket, list(wanted), 0o644)
            while True:
                slots, lacking = list[Path](), _wanted_earlier(folder, ticket, wanted)
                with ExitStack() as taken:
                    for name, (count, total) in wanted.items() if not lacking else ():
                        own = _take(taken, _slots(folder, name, total), count)
                        slots, lacking = [*slots, *own], lacking or name * (len(own) < count)
                    if not lacking:
                        held.push(taken.pop_all())
                        break
                wait(f"{lacking}, which is held by {_holders(folder, lacking, wanted[lacking][1])}")
        yield slots


def _slots(folder: Path, name: str, total: int) -> list[Path]:
    return [folder / f"{quote(name, safe='')[:200]}-{index}.lock" for index in range(total)]


def _take(stack: ExitStack, slots: list[Path], count: int) -> list[Path]:
    taken = list[Path]()
    for slot in sorted(slots, key=lambda slot: not note_of(slot).exists()):
        with suppress(Timeout):
            stack.enter_context(FileLock(slot, timeout=0, mode=0o666))
            taken.append(slot)
        if len(taken) == count:
            break
    return taken


def _wanted_earlier(folder: Path, ticket: Path, wanted: Wanted) -> str:
    """Return a unit for which a living process has waited longer."""
    for earlier in sorted(path for path in folder.glob("*.ticket") if path < ticket):
        try:
            with FileLock(earlier.with_suffix(".place"), timeout=0, mode=0o666):
                earlier.unlink(missing_ok=True)
            earlier.with_suffix(".place").unlink(missing_ok=True)
        except Timeout:
            with suppress(OSError, ValueError):
                if common := wanted.keys() & json.loads(earlier.read_text()):
                    return min(common)
    return ""


def _holders(folder: Path, name: str, total: int) -> str:
    found = []
    for slot in _slots(folder, name, total):
        with suppress(OSError, ValueError):
            found.append(str(json.loads(note_of(slot).read_text()))[:300])
    return " and by ".join(dict.fromkeys(found)) or "an attempt that has waited longer"
