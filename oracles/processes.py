"""Starts simulators so that no process of theirs outlives its job or its worker."""

import contextlib
import marshal
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import psutil

from oracles.memory import MemoryWatch

GRACE_SECONDS = 3.0
TAG = "ORCHESTRATOR_PROCESS_TAG"
CHILD = [sys.executable, "-P", os.path.join(os.path.dirname(__file__), "child.py")]
_KEEPER = [sys.executable, "-I", "-S", os.path.join(os.path.dirname(__file__), "keeper.py")]
_SECRETS = ("RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH", "RAY_JOB_CONFIG_JSON_ENV_VAR")

# This script waits for the worker's end of a pipe to close. It is forked off because Ray kills a
# dying worker's children, and is a shell until needed because a shell takes almost no memory.
_WATCHER = """
exec 3<&0
(session=0; while read -r line; do session=$line; done
 exec "$@" "$session") <&3 &
"""


class Supervisor:
    """Runs one process tree at a time, in a session of its own.

    Any process with `tag` in its TAG variable is ended when the supervisor closes or its owner
    dies.
    """

    def __init__(self, inherited: Mapping[str, str] | None = None) -> None:
        self.tag = uuid.uuid4().hex
        self._inherited = os.environ if inherited is None else inherited
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False
        self._elders: set[int] = set()
        read_end, self._lifeline = os.pipe()
        subprocess.run(
            ["/bin/sh", "-c", _WATCHER, "watcher", *CHILD, "processes", self.tag],
            # Our owner's tag is left out, or the owner's watcher would end this watcher too early.
            env={key: value for key, value in os.environ.items() if key != TAG},
            stdin=read_end,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            check=True,
        )
        os.close(read_end)

    def start(
        self,
        command: Sequence[str],
        env: Mapping[str, str],
        receipt: Path | None = None,
        stdin: str = os.devnull,
        **options: Any,
    ) -> subprocess.Popen[bytes]:
        """Start a command and return its process, or its keeper's process if given a receipt."""
        env = {**without_secrets(self._inherited), **env, TAG: self.tag}
        if receipt is None:
            with open(stdin, "rb") as source:
                return self._start(command, env, stdin=source, **options)
        ours, theirs = os.pipe()
        with open(ours, "rb") as answer:
            with open(theirs, "wb"):
                process = self._start(
                    [*_KEEPER, str(receipt), str(theirs)],
                    # The keeper does not get the simulator's environment, whose libraries might
                    # keep Python from starting.
                    without_secrets(os.environ) | {TAG: self.tag},
                    stdin=subprocess.PIPE,
                    pass_fds=[theirs],
                    **options,
                )
            assert process.stdin
            with process.stdin:
                process.stdin.write(marshal.dumps((list(command), env, stdin)))
            if complaint := answer.read():
                raise OSError(complaint.decode())
        return process

    def _start(
        self, command: Sequence[str], env: Mapping[str, str], **options: Any
    ) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise OSError("the worker is closing")
            self._elders, self.memory = set(psutil.pids()), MemoryWatch()
            # Ray blocks SIGINT in workers, and a child would inherit that.
            mask = signal.pthread_sigmask(signal.SIG_SETMASK, [])
            try:
                self._process = subprocess.Popen(
                    command, env=env, start_new_session=True, **options
                )
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            self._tell_watcher(self._process.pid)
            return self._process

    def end_tree(self) -> None:
        with self._lock:
            if self._process is not None:
                end_tree(self.tag, self._process.pid, self._elders)
                self._process.wait()
                self._process = None
                self._tell_watcher(0)

    def describe_exit(self, code: int) -> str:
        if self.memory.ran_out(code):
            return "ran out of memory, and was killed by the kernel"
        if code >= 0:
            return f"exited with code {code}"
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"

    def close(self) -> None:
        with self._lock:
            was_closed, self._closed = self._closed, True
        self.end_tree()
        if not was_closed:
            os.close(self._lifeline)

    def _tell_watcher(self, session: int) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(self._lifeline, f"{session}\n".encode())


def without_secrets(environment: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in environment.items() if key not in _SECRETS}


def end_tree(tag: str, session: int, elders: Collection[int] = ()) -> None:
    """Send SIGTERM, and SIGKILL after the grace period, until the process tree is gone.

    `elders` are the ids of processes that are older than the tree, which the slower tests skip.
    """
    deadline = time.monotonic() + GRACE_SECONDS
    warned: set[psutil.Process] = set()
    while alive := _members(tag, session, warned, elders):
        overdue = time.monotonic() - deadline
        if overdue > 10 * GRACE_SECONDS:
            return  # The remaining processes are stuck in the kernel, with SIGKILL pending.
        for process in sorted(alive, key=_seniority):
            with contextlib.suppress(psutil.Error):
                if overdue > 0:
                    process.kill()
                elif process not in warned:
                    process.terminate()
        warned |= alive
        time.sleep(0.05)


def _seniority(process: psutil.Process) -> tuple[float, int]:
    """Return a sort key that puts parents first.

    A keeper that outlived its simulator's answer to SIGTERM would sign the receipt.
    """
    with contextlib.suppress(psutil.Error):
        return process.create_time(), process.pid
    return 0.0, process.pid


def _members(
    tag: str, session: int, known: set[psutil.Process], elders: Collection[int]
) -> set[psutil.Process]:
    """Return a tree's processes by session, tag and descent, since each test alone misses some."""
    found = set()
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            in_session = session and os.getsid(pid) == session
            if pid in elders and not in_session:
                continue
            process = psutil.Process(pid)
            is_ours = in_session or process in known or process.environ().get(TAG) == tag
            if is_ours and process.status() != psutil.STATUS_ZOMBIE and process not in found:
                found |= {process, *process.children(recursive=True)}
    return found


if __name__ == "__main__":
    end_tree(sys.argv[1], int(sys.argv[2]))
