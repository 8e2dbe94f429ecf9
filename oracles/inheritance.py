"""Gives a simulator the environment and priority of its user, in place of a Ray worker's."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_OF_PACKAGES = ["PATH", "VIRTUAL_ENV", "CONDA_PREFIX", "CONDA_DEFAULT_ENV", "PYTHONPATH"]


@dataclass(frozen=True)
class Inheritance:
    # This is None on a cluster, where the node's environment applies.
    user_environment: dict[str, str] | None
    asked_for: list[str]  # The oracle's `runtime_env` sets these variables.
    has_packages: bool  # The oracle has packages of its own, from `runtime_env`.
    has_gpus: bool

    def environment(self) -> dict[str, str]:
        if self.user_environment is None:
            environment = dict(os.environ)
            with suppress(psutil.Error):
                if "OMP_NUM_THREADS" not in [*self.asked_for, *_raylet().environ()]:
                    # Ray has set this variable by default.
                    environment.pop("OMP_NUM_THREADS", None)
            return environment
        kept = self.asked_for + _OF_PACKAGES * self.has_packages
        kept += [name for name in os.environ if self.has_gpus and name.endswith("VISIBLE_DEVICES")]
        return self.user_environment | {
            name: os.environ[name] for name in kept if name in os.environ
        }


def restore_priority() -> str:
    """Take the priority that Ray was started with. Return a warning if that is not allowed."""
    with suppress(OSError, psutil.Error):
        score = Path(f"/proc/{_raylet().pid}/oom_score_adj").read_text()
        Path("/proc/self/oom_score_adj").write_text(score)
    try:
        niceness = _raylet().nice()
        # On Linux each thread has its own niceness. Elsewhere a thread's id may be another
        # process's id.
        threads = [t.id for t in psutil.Process().threads()] if sys.platform == "linux" else []
        for target in threads or [os.getpid()]:
            with suppress(ProcessLookupError):
                os.setpriority(os.PRIO_PROCESS, target, niceness)
    except (OSError, psutil.Error):
        return "Ray has lowered its priority; start the nodes with RAY_worker_niceness=0"
    return ""


def _raylet() -> psutil.Process:
    parents = psutil.Process().parents()
    return next((parent for parent in parents if parent.name() == "raylet"), parents[0])
