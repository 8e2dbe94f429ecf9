"""Temporary folders that the next run removes, if their owner is killed before it can."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX, _OWNER = "oo-", ".orchestrator-owner"


@contextmanager
def scratch_folder(short: bool = False) -> Iterator[Path]:
    """`short` is for sockets, whose paths have a limit that TMPDIR often passes."""
    parent = tempfile.gettempdir()
    for place in {parent, "/tmp"}:
        _sweep(Path(place))
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir="/tmp" if short and parent[20:] else parent))
    try:
        with (folder / "new").open("w") as owner:
            with suppress(OSError):  # without locks the folder stays unmarked, and is never swept
                fcntl.flock(owner, fcntl.LOCK_EX)
                (folder / "new").rename(folder / f"{_OWNER}-{os.uname().nodename}")
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _sweep(parent: Path) -> None:
    """Only this host's: where TMPDIR is shared, another's locks may not show."""
    for mark in parent.glob(f"{_PREFIX}*/{_OWNER}-{os.uname().nodename}"):
        with suppress(OSError), mark.open("r+") as owner:
            fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if mark.parent.lstat().st_uid == os.getuid():
                shutil.rmtree(mark.parent, ignore_errors=True)
