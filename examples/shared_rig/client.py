"""Sends one order to the rig, `measure PITCH SPEED` or `stop`, and prints the answer."""

import os
import socket
import sys

try:
    connection = socket.create_connection(("127.0.0.1", int(os.environ.get("RIG_PORT", 5025))))
except OSError:
    sys.exit("the rig does not answer")
with connection, connection.makefile("rw") as rig:
    print(*sys.argv[1:], file=rig, flush=True)
    print(rig.readline() or sys.exit("the rig does not answer"))
    if sys.argv[1] == "measure":
        print("done", file=rig, flush=True)
