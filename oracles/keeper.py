"""Stands between a worker and a simulator, and writes on the receipt how that ended.

So a run that ends while its worker dies is known to be whole. A signal ends the keeper first, so
a simulator that answers SIGTERM by writing what it has gets no signature. Nor does one that
ends on a full disk. It is a bare script.
"""

import contextlib
import errno
import fcntl
import marshal
import os
import subprocess
import sys

SIGNATURE = b"\nended with "


def is_full(directory: str) -> bool:
    """By trying to write, since a quota does not show in the free space."""
    trial = os.path.join(directory, f".space-{os.getpid()}")
    try:
        with open(trial, "wb") as file:
            file.write(bytes(8192))
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(trial)
    return False


def keep(receipt: str, answer: int) -> int:
    command, environment, stdin = marshal.load(sys.stdin.buffer)
    descriptor = os.open(receipt, os.O_WRONLY | os.O_APPEND)
    with contextlib.suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    try:
        with open(stdin, "rb") as source:
            process = subprocess.Popen(command, env=environment, stdin=source, process_group=0)
    except (OSError, ValueError) as error:
        os.write(answer, str(error).encode(errors="replace"))
        return 1
    finally:
        os.close(answer)
    code = process.wait()
    with contextlib.suppress(OSError):
        if not is_full("."):
            os.write(descriptor, b"%s%d\n" % (SIGNATURE, code))
    return code if code >= 0 else 128 - code


if __name__ == "__main__":
    os._exit(keep(sys.argv[1], int(sys.argv[2])))
