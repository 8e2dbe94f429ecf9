"""File systems whose locks other hosts cannot see."""

import re
from contextlib import suppress
from pathlib import Path

MOUNT_TABLE = Path("/proc/self/mounts")
_LOCAL_LOCKS = re.compile(r"nolock|local_lock=(all|flock|posix)|localflock|noflock")


def lock_warning(directory: Path) -> str:
    """Return a warning that names this directory's mount if its locks stay on one host, or ""."""
    nearest, warning, directory = -1, "", directory.resolve()
    with suppress(OSError):
        for line in MOUNT_TABLE.read_text(errors="replace").splitlines():
            _, escaped, kind, options, *_ = line.split()
            point = re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), escaped)
            if directory.is_relative_to(point) and len(point) >= nearest:
                local = next(filter(_LOCAL_LOCKS.fullmatch, options.split(",")), "")
                nearest = len(point)
                warning = local and (
                    f"{point} is mounted ({kind}) with {local}, so other hosts do not see its "
                    "locks; from them, a killed driver looks alive for a minute"
                )
    return warning
