"""One driver per run directory, by a lock that dies with its process."""

import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from orchestrator.errors import InputError

LOCK_FILE, STOP_FILE = "driver.lock", "stop"


@contextmanager
def holding(directory: Path) -> Iterator[str]:
    """Yields the lock file's text, by which a worker can tell that it sees this directory."""
    with (directory / LOCK_FILE).open("a+") as file:
        # A status command holds the lock for an instant.
        for _ in range(10):
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.1)
        else:
            holder = (directory / LOCK_FILE).read_text()
            raise InputError(
                f"{directory} is in use by a running driver ({holder}); "
                "end it with `orchestrator stop`, or choose another --out"
            )
        (directory / STOP_FILE).unlink(missing_ok=True)
        mark = f"process {os.getpid()} on {socket.gethostname()}, since {time.ctime()}"
        file.truncate(0)
        os.write(file.fileno(), mark.encode())
        os.fsync(file.fileno())
        yield mark


def is_held(directory: Path) -> bool:
    try:
        with (directory / LOCK_FILE).open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def request_stop(directory: Path) -> None:
    (directory / STOP_FILE).touch()


def take_stop_request(directory: Path) -> bool:
    try:
        (directory / STOP_FILE).unlink()
    except OSError:
        return False
    return True
