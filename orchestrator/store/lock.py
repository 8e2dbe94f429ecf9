"""Ensures that a run directory has only one driver.

The driver holds a file lock, which dies with its process. Some mounts keep their locks to one host,
so the driver also leaves its name in the lock file, and touches the file as long as it lives.
"""

import errno
import fcntl
import os
import re
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from orchestrator.errors import InputError
from orchestrator.store.mounts import lock_warning

LOCK_FILE, STOP_FILE = "driver.lock", "stop"
PULSE_SECONDS = 2.0
# A driver on another host must be silent for this long before its run is taken over.
SILENCE_SECONDS = 20.0
STALE_SECONDS = 60.0  # A single look uses this longer limit, to allow for clocks that differ.
_MARK = re.compile(r"process (\d+) on (.*), since .*\nborn ([\d.]+) in (\S+), file (\d+)")


@contextmanager
def holding(directory: Path) -> Iterator[str]:
    """Hold the run's lock, and yield the lock file's text.

    By that text, a worker can tell that it sees this directory.
    """
    path = directory / LOCK_FILE
    with path.open("a+") as file:
        if not _acquire(file.fileno(), directory) or _outlives_watching(path):
            holder = path.read_text().partition("\n")[0]
            raise InputError(
                f"{directory} is in use by a running driver ({holder}); "
                "end it with `orchestrator stop`, or a Planner with its close(); "
                "or choose another --out. " + lock_warning(directory)
            )
        (directory / STOP_FILE).unlink(missing_ok=True)
        mark = (
            f"process {os.getpid()} on {socket.gethostname()}, since {time.ctime()}\n"
            f"born {_birth(os.getpid())} in {_process_table()}, file {path.stat().st_ino}"
        )
        file.truncate(0)
        os.write(file.fileno(), mark.encode())
        os.fsync(file.fileno())
        released = threading.Event()
        threading.Thread(target=_pulse, args=(path, released), daemon=True).start()
        try:
            yield mark
        finally:
            released.set()
            with suppress(OSError):
                if is_ours(directory, mark):
                    file.truncate(0)


def is_ours(directory: Path, mark: str) -> bool:
    """Return whether this driver still holds the run.

    Another host may take over while this driver is suspended.
    """
    try:
        return (directory / LOCK_FILE).read_text() in (mark, "")
    except OSError:
        return True


def is_held(directory: Path) -> bool:
    return _is_locked(directory) or _seems_alive(directory / LOCK_FILE)


def is_held_unseen(directory: Path) -> bool:
    """Return whether a driver lives whose locks, including SQLite's, do not reach this host."""
    return not _is_locked(directory) and _seems_alive(directory / LOCK_FILE)


def require_reach(directory: Path) -> None:
    """Refuse a command that would write to a run whose driver's locks do not reach this host."""
    if is_held_unseen(directory):
        raise InputError(
            f"the driver of {directory} is on another host, whose locks do not reach this one; "
            "give the command there, or after `orchestrator stop`"
        )


def request_stop(directory: Path) -> None:
    (directory / STOP_FILE).touch()


def take_stop_request(directory: Path) -> bool:
    try:
        (directory / STOP_FILE).unlink()
    except OSError:
        return False
    return True


def _acquire(descriptor: int, directory: Path) -> bool:
    # A status command holds the lock for an instant.
    for _ in range(10):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        except BlockingIOError:
            time.sleep(0.1)
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise
            raise InputError(
                f"{directory} is on a file system without locks; choose another --out. "
                + lock_warning(directory)
            ) from None
    return False


def _is_locked(directory: Path) -> bool:
    try:
        with (directory / LOCK_FILE).open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _last_pulse(path: Path) -> float | None:
    """Return when the named driver last touched the file, or None if it is known to be gone."""
    try:
        with path.open() as file:  # Opening the file makes NFS ask its server again.
            mark, status = _MARK.fullmatch(file.read()), os.fstat(file.fileno())
    except (OSError, ValueError):
        return None
    if not mark or int(mark[5]) != status.st_ino:  # A copy of a run has no driver.
        return None
    if (mark[2], mark[4]) == (socket.gethostname(), _process_table()):
        return time.time() if _birth(int(mark[1])) == mark[3] else None
    # A driver in another container of this kernel would hold a lock that we can see.
    is_near = mark[2] == socket.gethostname() and mark[4].split("/")[0] == _boot()
    return None if is_near else status.st_mtime


def _seems_alive(path: Path) -> bool:
    pulse = _last_pulse(path)
    return pulse is not None and time.time() - pulse < STALE_SECONDS


def _outlives_watching(path: Path) -> bool:
    """Return whether the lock file is touched while we watch, a test that needs no shared clock."""
    first, deadline = _last_pulse(path), time.monotonic() + SILENCE_SECONDS
    while first is not None and time.time() - first < 3600 and time.monotonic() < deadline:
        time.sleep(0.2)
        if (latest := _last_pulse(path)) != first:
            return latest is not None
    return False


def _pulse(path: Path, released: threading.Event) -> None:
    while not released.wait(PULSE_SECONDS):
        with suppress(OSError):
            os.utime(path)


def _birth(pid: int) -> str:
    """Return a process's start in seconds since boot, which shows whether its id was reused."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return f"{process.create_time() - psutil.boot_time():.1f}"
    return ""


def _boot() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return "unknown"


def _process_table() -> str:
    with suppress(OSError):
        return f"{_boot()}/{os.stat('/proc/self/ns/pid').st_ino}"
    return _boot()
