"""Runs a simulator for a worker, and writes on the receipt how the simulator ended.

A run that ends while its worker dies is thus known to be whole. A signal ends the keeper first, so
the receipt stays unsigned if a simulator answers SIGTERM by writing partial results. It also stays
unsigned if the run ends on a full disk. This module runs as a bare script.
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
    """Return whether the disk is full, by a trial write, since free space hides a quota."""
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
