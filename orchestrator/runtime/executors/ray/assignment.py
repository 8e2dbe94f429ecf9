"""What travels to a worker, which may share no file system with the driver."""

import io
import os
import tarfile
from pathlib import Path
from typing import Any

from oracles.inheritance import Inheritance
from oracles.spec import Spec
from oracles.station import Assignment
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.oracle import Oracle
from orchestrator.errors import InputError
from orchestrator.inputs.oracle_files import travelling_files
from orchestrator.runtime.executors.ray.context import PoolContext
from orchestrator.store.lock import LOCK_FILE


def assignment_for(context: PoolContext, name: str) -> Assignment:
    oracle = context.campaign.oracles[name]
    return Assignment(
        context.host.specs[name],
        oracle.keep,
        oracle.collect,
        context.host.identity,
        context.host.store.directory / LOCK_FILE,
        context.lock_mark,
        inheritance_of(oracle, context.host.environment if context.embedded else None),
        bool(context.campaign.units_of(name, context.embedded)),
    )


def inheritance_of(oracle: Oracle, user_environment: dict[str, str] | None) -> Inheritance:
    return Inheritance(
        user_environment,
        list(oracle.runtime_env.get("env_vars") or ()),
        has_packages=bool(oracle.runtime_env.keys() - {"env_vars"}),
        has_gpus=oracle.resources.gpus > 0,
    )


def runtime_env_for(campaign: Campaign, name: str) -> dict[str, Any]:
    """Return the oracle's `runtime_env` with files found in the campaign's folder.

    The values of environment variables become text, as Ray requires.
    """
    runtime_env = dict(campaign.oracles[name].runtime_env)
    for key in ("pip", "uv", "conda"):
        if isinstance(path := runtime_env.get(key), str) and (campaign.folder / path).is_file():
            runtime_env[key] = str(campaign.folder / path)
    if isinstance(variables := runtime_env.get("env_vars"), dict):
        runtime_env["env_vars"] = {key: str(value) for key, value in variables.items()}
    return runtime_env


def pack_inputs(campaign: Campaign, name: str, spec: Spec) -> bytes:
    """Pack the oracle's files under their absolute paths, so that ../lib still leads somewhere."""
    paths = {path: spec.located(str(path)) for path in travelling_files(campaign, name)}
    named = (campaign.folder / word for word in spec.cleanup if not os.path.isabs(word))
    paths |= {Path(os.path.normpath(path)): path for path in named if os.path.isfile(path)}
    if frozen := spec.frozen:
        paths |= {
            Path(os.path.normpath(campaign.folder / label)): frozen.copy_of(label)
            for label in frozen.labels
        }
    paths = {path: source for path, source in paths.items() if source.exists()}
    if sum(path.stat().st_size for path in paths.values()) > limits.SHIPPED_BYTES:
        raise InputError(
            f"oracles.{name}: its files pass the limit of {limits.SHIPPED_BYTES >> 30} GB for "
            "sending; put large inputs on every node, and give absolute paths under links"
        )
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", dereference=True) as archive:
        for path, source in paths.items():
            archive.add(source, os.path.relpath(path, "/"), recursive=False)
        for label in frozen.called.values() if frozen else ():
            copy = spec.located(label)
            archive.add(copy, os.path.relpath(copy, "/"))
    return packed.getvalue()
