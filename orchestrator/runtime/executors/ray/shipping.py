"""Brings the package `oracles` to hosts that have only Python and Ray.

Ray pickles a class or function by value only if it cannot be imported by name. So the two that
run first on a host are made inside a function, and use nothing of ours until they have loaded it.
"""

import io
import pickle
from functools import cache
from pathlib import Path
from typing import Any
from zipfile import ZipFile, ZipInfo

import cloudpickle
import ray

import oracles


@cache
def code() -> bytes:
    """Return an archive of the workers' code. An oracle from a notebook needs cloudpickle too."""
    with ZipFile(packed := io.BytesIO(), "w") as archive:
        for package in (oracles, cloudpickle):
            root = Path(str(package.__file__)).parent
            for path in sorted(root.rglob("*.py")):
                archive.writestr(ZipInfo(str(path.relative_to(root.parent))), path.read_bytes())
    return packed.getvalue()


def _by_value() -> tuple[Any, Any]:
    installed_in = str(Path(str(oracles.__file__)).parent.parent)

    def load(archive: bytes | None) -> None:
        import hashlib
        import os
        import shutil
        import sys
        import tempfile

        if archive is None:  # A user's own oracles.py may come first on the import path.
            sys.path.insert(0, installed_in)
            __import__("oracles")
            sys.path.remove(installed_in)
            return
        state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
        folder = Path(
            state, "oracle-orchestrator", "code", hashlib.sha256(archive).hexdigest()[:16]
        )
        if not folder.is_dir():
            folder.parent.parent.mkdir(0o700, parents=True, exist_ok=True)
            folder.parent.mkdir(exist_ok=True)
            draft = tempfile.mkdtemp(dir=folder.parent)
            try:
                ZipFile(io.BytesIO(archive)).extractall(draft)
                os.rename(draft, folder)
            except OSError:
                shutil.rmtree(draft, ignore_errors=True)
                if not folder.is_dir():  # Another worker may have been first.
                    raise
        sys.path[:0] = [str(folder)] * (str(folder) not in sys.path)

    class Worker:
        worker: Any = None

        def start(self, archive: bytes | None, name: str, patience: float | None) -> dict[str, Any]:
            """Return the worker's `host` and `node`, any `fault` and `warning`, and `is_open`."""
            import os

            from ray._private.authentication.authentication_utils import is_token_auth_enabled

            facts = {"host": os.uname().nodename, "node": ray.get_runtime_context().get_node_id()}
            try:
                load(archive)
            except OSError as error:
                return facts | {"fault": f"cannot write to {error.filename}: {error.strerror}"}
            from oracles import worker

            self.worker = self.worker or worker.Worker(f"{name}@{facts['host']}", patience)
            return facts | {"warning": self.worker.warning, "is_open": not is_token_auth_enabled()}

        def call(self, method: str, *arguments: Any) -> Any:
            return getattr(self.worker, method)(*arguments) if self.worker else None

    def errand(archive: bytes, request: bytes) -> Any:
        load(archive)
        function, arguments = pickle.loads(request)
        return function(*arguments)

    return ray.remote(Worker), ray.remote(errand)


WorkerActor, _errand = _by_value()


def on_node(node: str, function: Any, *arguments: Any) -> Any:
    """Start a call of one of the workers' functions on a node, and return Ray's reference to it."""
    task = _errand.options(num_cpus=0, max_retries=0, label_selector={"ray.io/node-id": node})
    return task.remote(code(), pickle.dumps((function, arguments)))
