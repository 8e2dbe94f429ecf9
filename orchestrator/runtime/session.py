"""Joining a Ray cluster, or embedding one that talks to nothing but this machine."""

import logging
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import ray
from ray._private import ray_constants
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

from oracles.processes import TAG, Supervisor
from orchestrator.campaign.definition import Campaign
from orchestrator.errors import CampaignError

_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "disabled"}


@dataclass(frozen=True)
class Session:
    embedded: bool
    # What the user's environment held for each variable that Ray's processes were given.
    user_environment: dict[str, str | None] = field(default_factory=dict)


@contextmanager
def ray_session(campaign: Campaign, address: str | None) -> Iterator[Session]:
    """A Ray that the caller has started is used as it is, and left running."""
    if ray.is_initialized():
        yield Session(embedded=False)
        return
    address = address or os.environ.get("RAY_ADDRESS")
    # Ray's socket paths must be short, which TMPDIR often is not.
    short = "/tmp" if len(tempfile.gettempdir()) > 20 else None
    with ExitStack() as stack:
        scratch = Path(
            stack.enter_context(
                tempfile.TemporaryDirectory(prefix="oo-", dir=short, ignore_cleanup_errors=True)
            )
        )
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        stack.callback(ray.shutdown)
        # Ray puts the working directory on workers' import path, where a user's oracles.py
        # would hide our package.
        with chdir(scratch), patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False):
            session = (
                _join(address)
                if address and address != "local"
                else _embed(campaign, scratch, stack)
            )
        yield session


def _join(address: str) -> Session:
    if "://" in address:
        raise CampaignError(
            f"cannot use the address {address}: the driver must run on a node of the cluster. "
            "Use HOST:PORT or auto there, through `ray submit` or `ray job submit`"
        )
    try:
        ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
    except Exception as error:
        raise CampaignError(f"cannot join the Ray cluster at {address}: {error}") from None
    return Session(embedded=False)


def _embed(campaign: Campaign, scratch: Path, stack: ExitStack) -> Session:
    # Ray's agents would outlive a killed driver by a minute.
    stack.callback((supervisor := Supervisor()).close)
    stack.callback(ray.shutdown)
    changed = _QUIET | {
        TAG: supervisor.tag,
        "SPT_NOENV": "1",  # or a process that sets its title would overwrite the tag
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # bind to loopback, and look for no other address
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "HOME": str(_stand_in_home(scratch)),
    }
    session = Session(True, {name: os.environ.get(name) for name in changed})
    # Ray read this setting from the environment when it was imported.
    stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
    workers = sum(oracle.workers for oracle in campaign.oracles.values())
    try:
        with patch.dict(os.environ, changed):
            AuthenticationTokenLoader.instance().reset_cache()
            ray.init(
                "local",
                num_cpus=min(workers, os.cpu_count() or 1),
                resources=campaign.runtime.local_resources,
                object_store_memory=256 << 20,
                include_dashboard=False,
                log_to_driver=False,
                logging_level=logging.ERROR,
                _temp_dir=str(scratch),
            )
    except Exception as error:
        raise CampaignError(f"cannot start Ray on this machine: {error}") from None
    return session


def _stand_in_home(scratch: Path) -> Path:
    """Ray asks the cloud metadata addresses where it is, unless its home has a bootstrap file.

    The user's hidden folders are linked in, for the sake of pip's and conda's settings.
    """
    home = scratch / "home"
    home.mkdir()
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    for entry in Path.home().glob(".*"):
        if entry.name != ".ray":
            (home / entry.name).symlink_to(entry)
    return home
