"""Joining a Ray cluster, or embedding one that talks to nothing but this machine."""

import inspect
import logging
import os
import secrets
import shutil
import socket
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import DEFAULT, patch

import ray
from ray._private import ray_constants, services
from ray._private.authentication.authentication_utils import is_token_auth_enabled
from ray._private.node import Node
from ray._raylet import (  # type: ignore[attr-defined]
    AuthenticationTokenLoader,
    Config,
    persist_port,
)

from oracles.processes import TAG, Supervisor
from orchestrator.campaign.definition import Campaign
from orchestrator.errors import CampaignError
from orchestrator.logs import log
from orchestrator.scratch import scratch_folder

START_ATTEMPTS = 3
_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    # Ray binds to loopback, and looks for no other address.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_AUTH_MODE": "token",
    "SPT_NOENV": "1",  # Without this, a process that sets its title would overwrite the tag.
    "RAY_worker_niceness": "0",
    # Ray's monitor does not count a worker's children, and so kills the wrong ones.
    "RAY_memory_monitor_refresh_ms": "0",
    # On a crowded machine, a slow process must not be taken for dead.
    "RAY_worker_register_timeout_seconds": "900",
    "RAY_agent_register_timeout_ms": "900000",
    "RAY_gcs_server_port_wait_time_s": "300",
    "RAY_health_check_failure_threshold": "100",
}
# An embedded Ray needs no dashboard, autoscaler or forwarded logs, so these are not started.
_UNUSED_SERVICES = ["start_api_server", "start_monitor", "start_log_monitor"]
_UNUSED_PORTS = ["metrics_agent_port", "metrics_export_port", "dashboard_agent_listen_port"]


def cluster_address(address: str | None) -> str | None:
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address == "local" else address


@contextmanager
def ray_session(campaign: Campaign, address: str | None, directory: Path) -> Iterator[bool]:
    """Start or join Ray, and yield whether it is embedded.

    A session that the caller has started is used as it is, and left running. If an embedded Ray
    cannot start, its logs are left in `directory`.
    """
    if ray.is_initialized():
        yield False
        return
    address = cluster_address(address)
    with ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder(short=True))
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        stack.callback(ray.shutdown)
        # Ray puts the working directory on workers' import path, where a user's modules could
        # hide those that we need.
        with (
            chdir(scratch),
            patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            warnings.catch_warnings(action="ignore", category=FutureWarning),
        ):
            if address:
                _join(address)
            else:
                _embed(campaign, scratch, stack, directory)
        yield not address


def _join(address: str) -> None:
    if "://" in address:
        raise CampaignError(
            f"cannot use the address {address}: the driver must run on a node of the cluster. "
            "Use HOST:PORT or auto there, through `ray submit` or `ray job submit`"
        )
    try:
        ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
    except Exception as error:
        raise CampaignError(f"cannot join the Ray cluster at {address}: {error}") from None


def _embed(campaign: Campaign, scratch: Path, stack: ExitStack, directory: Path) -> None:
    home = _stand_in_home(scratch)
    # Ray read this setting from the environment when it was imported.
    stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
    logs = directory / "ray-logs"
    for attempt in range(1, START_ATTEMPTS + 1):
        with ExitStack() as started:
            # Ray's agents would outlive a killed driver by a minute.
            started.callback((supervisor := Supervisor()).close)
            started.callback(ray.shutdown)
            private = {
                TAG: supervisor.tag,
                "RAY_AUTH_TOKEN": secrets.token_hex(32),
                "HOME": str(home),
            }
            try:
                _start(campaign, scratch, _SETTINGS | private)
            except Exception as error:
                cause = str(error)
                log.warning("ray did not start", attempt=attempt, cause=cause)
            else:
                stack.push(started.pop_all())
                return
        with suppress(OSError):
            shutil.copytree(scratch / "session_latest/logs", logs, dirs_exist_ok=True)
    kept = f"; its logs are in {logs}" if logs.exists() else ""
    raise CampaignError(f"cannot start Ray on this machine: {cause}{kept}")


def _start(campaign: Campaign, scratch: Path, environment: dict[str, str]) -> None:
    workers = sum(oracle.workers for oracle in campaign.oracles.values())
    with (
        patch.dict(os.environ, environment),
        patch.multiple(Node, **dict.fromkeys(_UNUSED_SERVICES, DEFAULT)),
        _without_waiting_for_agents(),
    ):
        AuthenticationTokenLoader.instance().reset_cache()
        # Before Ray 2.59, authentication is off by default, and the setting is read at import.
        if not is_token_auth_enabled():
            Config.initialize("")
        ray.init(
            "local",
            num_cpus=min(workers, os.cpu_count() or 1),
            resources=campaign.runtime.local_resources,
            object_store_memory=256 << 20,
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.CRITICAL,
            _temp_dir=str(scratch),
        )


@contextmanager
def _without_waiting_for_agents() -> Iterator[None]:
    """Write down the ports of Ray's agents before the raylet starts.

    The raylet aborts unless its agents have written down their ports within 15 s. That wait is
    compiled in, and too short for a crowded machine.
    """
    start_raylet = services.start_raylet

    def start(*arguments: Any, **options: Any) -> Any:
        call = inspect.signature(start_raylet).bind(*arguments, **options)
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            free = call.arguments["runtime_env_agent_port"] = probe.getsockname()[1]
        ports = dict.fromkeys(_UNUSED_PORTS, -1) | {"runtime_env_agent_port": free}
        for name, port in ports.items():
            persist_port(call.arguments["session_dir"], call.arguments["node_id"], name, port)
        return start_raylet(*call.args, **call.kwargs)

    with patch.object(services, "start_raylet", start):
        yield


def _stand_in_home(scratch: Path) -> Path:
    """Return a home folder with a bootstrap file, so Ray asks no cloud metadata address.

    The user's hidden folders are linked in, for the sake of pip's and conda's settings.
    """
    home = scratch / "home"
    home.mkdir()
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    for entry in Path.home().glob(".*"):
        if entry.name != ".ray":
            (home / entry.name).symlink_to(entry)
    return home
