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
    """Yield a temporary folder, and remove it on leaving.

    `short` asks for a short path. Sockets need that, because TMPDIR often exceeds the limit on the
    length of their paths.
    """
    parent = tempfile.gettempdir()
    for place in {parent, "/tmp"}:
        _sweep(Path(place))
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir="/tmp" if short and parent[20:] else parent))
    try:
        with (folder / "new").open("w") as owner:
            with suppress(OSError):  # Without locks, the folder is never marked or swept.
                fcntl.flock(owner, fcntl.LOCK_EX)
                (folder / "new").rename(folder / f"{_OWNER}-{os.uname().nodename}")
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _sweep(parent: Path) -> None:
    """Remove the scratch folders of this host and user whose owning process has died.

    Other hosts' folders are left alone, because their locks may not be visible in a shared TMPDIR.
    """
    for mark in parent.glob(f"{_PREFIX}*/{_OWNER}-{os.uname().nodename}"):
        with suppress(OSError), mark.open("r+") as owner:
            fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if mark.parent.lstat().st_uid == os.getuid():
                shutil.rmtree(mark.parent, ignore_errors=True)
