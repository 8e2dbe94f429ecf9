"""Says since when each oracle has waited, and tells the user's `notify` command of events."""

import json
import subprocess
import threading
import time
from contextlib import closing
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from oracles.processes import Supervisor
from orchestrator.campaign.definition import Campaign
from orchestrator.logs import log
from orchestrator.runtime.operations.waits import Awaited, Wait

NOTIFY_SECONDS = 20.0


class Notices:
    def __init__(self, campaign: Campaign, run: Path, environment: dict[str, str]) -> None:
        self._campaign, self._run, self._environment = campaign, run, environment
        self._since: dict[str, tuple[Awaited, float]] = {}
        self._told: set[tuple[str, str]] = set()
        self._sending: list[threading.Thread] = []

    def shown(self, oracle: str, wait: Wait | None) -> dict[str, Any]:
        """Return the fields that `status` shows of a wait, and notify the user of the wait once."""
        if not wait:
            self._since.pop(oracle, None)
            return {}
        if self._since.get(oracle, (None,))[0] is not wait.awaited:
            self._since[oracle] = wait.awaited, time.time()
            self._told -= {(oracle, "stalled"), (oracle, "waiting")}
        since = self._since[oracle][1]
        is_long = time.time() - since > self._campaign.runtime.stalled_after
        is_stalled = wait.awaited is Awaited.REPAIR or (
            wait.awaited is Awaited.RECOVERY and is_long
        )
        events = {
            "stalled": is_stalled,
            "waiting": wait.awaited in (Awaited.PERSON, Awaited.REPAIR),
        }
        for event in (event for event, is_due in events.items() if is_due):
            if (oracle, event) not in self._told:
                self._told.add((oracle, event))
                self.send(event, f"{oracle}: {wait.note}", oracle)
        return {"note": wait.note, "awaited": wait.awaited, "since": since, "stalled": is_stalled}

    def send(self, event: str, message: str, oracle: str | None = None) -> None:
        if (notify := self._campaign.notify) and event in notify.events:
            said = {"event": event, "campaign": self._campaign.name, "directory": str(self._run)}
            text = json.dumps(said | {"oracle": oracle, "message": message, "time": time.time()})
            thread = threading.Thread(target=self._call, args=[notify.command, text], daemon=True)
            self._sending = [*filter(threading.Thread.is_alive, self._sending), thread]
            thread.start()

    def finish(self) -> None:
        for thread in self._sending:
            thread.join()

    def _call(self, command: list[str], text: str) -> None:
        try:
            with (
                closing(Supervisor(self._environment)) as supervisor,
                NamedTemporaryFile("w") as file,
            ):
                print(text, file=file, flush=True)
                options: dict[str, Any] = {
                    "cwd": self._campaign.folder,
                    "stdout": subprocess.DEVNULL,
                }
                if code := supervisor.start(command, {}, None, file.name, **options).wait(
                    NOTIFY_SECONDS
                ):
                    log.warning("notify failed", cause=supervisor.describe_exit(code))
        except subprocess.TimeoutExpired:
            log.warning("notify failed", cause=f"it was still running after {NOTIFY_SECONDS:g} s")
        except OSError as error:
            log.warning("notify failed", cause=str(error))
