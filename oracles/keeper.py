"""Stands between a worker and a simulator, and writes on the receipt how that ended.

So a run that ends while its worker dies is known to be whole. A signal ends the keeper first, so
a simulator that answers SIGTERM by writing what it has gets no signature. It is a bare script.
"""

import contextlib
import fcntl
import marshal
import os
import subprocess
import sys

SIGNATURE = b"\nended with "


def keep(receipt: str, answer: int) -> int:
    command, environment = marshal.load(sys.stdin.buffer)
    descriptor = os.open(receipt, os.O_WRONLY | os.O_APPEND)
    with contextlib.suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    try:
        process = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, process_group=0
        )
    except (OSError, ValueError) as error:
        os.write(answer, str(error).encode(errors="replace"))
        return 1
    finally:
        os.close(answer)
    code = process.wait()
    with contextlib.suppress(OSError):
        os.write(descriptor, b"%s%d\n" % (SIGNATURE, code))
    return code if code >= 0 else 128 - code


if __name__ == "__main__":
    os._exit(keep(sys.argv[1], int(sys.argv[2])))
