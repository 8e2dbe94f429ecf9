"""Where a worker leaves an outcome until the driver has stored it, in case either dies."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from ray.experimental import internal_kv

from oracles.outcome import Outcome


@dataclass(frozen=True)
class Outbox:
    """A file in the run directory where the worker sees that, else the cluster's own store."""

    directory: Path
    namespace: str

    def put(self, key: str, sees_directory: bool, outcome: Outcome) -> None:
        # The outcome also goes straight to the driver, so a full disk must not stop it here.
        with contextlib.suppress(Exception):
            if sees_directory:
                self._file(key).write_text(outcome.to_json())
            else:
                internal_kv._internal_kv_put(key, outcome.to_json(), namespace=self.namespace)

    def get(self, key: str) -> Outcome | None:
        with contextlib.suppress(OSError, ValueError):
            return Outcome.from_json(self._file(key).read_text())
        text = internal_kv._internal_kv_get(key, namespace=self.namespace)
        return Outcome.from_json(text) if text else None

    def receipt(self, key: str) -> Path:
        return self._file(key).with_suffix(".receipt")

    def discard(self, key: str) -> None:
        with contextlib.suppress(OSError):
            self.receipt(key).unlink()
        try:
            self._file(key).unlink()
        except OSError:
            internal_kv._internal_kv_del(key, namespace=self.namespace)

    def _file(self, key: str) -> Path:
        return self.directory / "outbox" / f"{key}.json"
