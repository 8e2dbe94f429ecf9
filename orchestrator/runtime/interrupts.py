"""Ctrl-C and SIGTERM as flags that the driver's loop reads."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Interrupts:
    """One Ctrl-C asks for an orderly stop. A second Ctrl-C, SIGTERM or SIGHUP stops at once."""

    def __init__(self) -> None:
        self.received = False
        self.urgent = False
        self._is_blocked = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        before = {number: signal.getsignal(number) for number in self._signals()}
        self._install()
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    @contextmanager
    def during_slow_start(self) -> Iterator[None]:
        """Make a signal raise KeyboardInterrupt within this context.

        No loop reads the flags during a slow start, and an unreachable cluster is retried for
        minutes.
        """
        self._is_blocked = True
        try:
            if self.received:
                raise KeyboardInterrupt
            yield
        finally:
            self._is_blocked = False
            self._install()  # Ray has replaced the SIGTERM handler.

    def _install(self) -> None:
        for number in self._signals():
            signal.signal(number, self._handle)

    def _signals(self) -> list[signal.Signals]:
        if threading.current_thread() is not threading.main_thread():
            return []
        under_nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
        return [signal.SIGINT, signal.SIGTERM] + [signal.SIGHUP] * (not under_nohup)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        # While Ray starts no job can be waited for, so there is only one way to stop.
        self.urgent |= self.received or self._is_blocked or number != signal.SIGINT
        self.received = True
        if self._is_blocked:
            self._is_blocked = False  # Otherwise a second signal would break off the cleanup.
            raise KeyboardInterrupt
