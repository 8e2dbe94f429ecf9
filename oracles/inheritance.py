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
    user_environment: dict[str, str] | None  # None on a cluster, where the node's counts
    asked_for: list[str]  # variables that the oracle's runtime_env sets
    has_packages: bool  # of its own, from runtime_env
    has_gpus: bool

    def environment(self) -> dict[str, str]:
        if self.user_environment is None:
            environment = dict(os.environ)
            with suppress(psutil.Error):
                if "OMP_NUM_THREADS" not in [*self.asked_for, *_raylet().environ()]:
                    environment.pop("OMP_NUM_THREADS", None)  # Ray's own default
            return environment
        kept = self.asked_for + _OF_PACKAGES * self.has_packages
        kept += [name for name in os.environ if self.has_gpus and name.endswith("VISIBLE_DEVICES")]
        return self.user_environment | {
            name: os.environ[name] for name in kept if name in os.environ
        }


def restore_priority() -> str:
    """Take the priority that Ray itself was started with. Says so if that is not allowed."""
    with suppress(OSError, psutil.Error):
        score = Path(f"/proc/{_raylet().pid}/oom_score_adj").read_text()
        Path("/proc/self/oom_score_adj").write_text(score)
    try:
        niceness = _raylet().nice()
        # On Linux each thread has its own. Elsewhere a thread's id may be another process's.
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
