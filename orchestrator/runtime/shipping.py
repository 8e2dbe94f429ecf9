"""What travels between the driver and workers that share no file system with it."""

import io
import os
import tarfile
from pathlib import Path
from typing import Any

from orchestrator.campaign import limits
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.worker_inputs import travelling_files
from orchestrator.errors import InputError
from orchestrator.logs import log
from orchestrator.runtime.worker import Delivery


def runtime_env_for(campaign: Campaign, name: str) -> dict[str, Any]:
    """With files named relative to the campaign, and variables as the text that Ray wants."""
    runtime_env = dict(campaign.oracles[name].runtime_env)
    for key in ("pip", "uv", "conda"):
        if isinstance(path := runtime_env.get(key), str) and (campaign.folder / path).is_file():
            runtime_env[key] = str(campaign.folder / path)
    if isinstance(variables := runtime_env.get("env_vars"), dict):
        runtime_env["env_vars"] = {key: str(value) for key, value in variables.items()}
    return runtime_env


def pack_inputs(campaign: Campaign, name: str) -> bytes:
    """Under their absolute paths, so that relative ones such as ../lib still hold."""
    paths = [path for path in travelling_files(campaign, name) if path.exists()]
    if sum(path.stat().st_size for path in paths) > limits.SHIPPED_BYTES:
        raise InputError(
            f"oracles.{name}: its files pass the limit of {limits.SHIPPED_BYTES >> 30} GB for "
            "sending; put large inputs on every node, and give absolute paths under links"
        )
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", dereference=True) as archive:
        for path in paths:
            archive.add(path, os.path.relpath(path, "/"), recursive=False)
    return packed.getvalue()


def unpack_delivery(delivery: Delivery) -> None:
    try:
        for name, content in delivery.files.items():
            path = Path(delivery.outcome.directory, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        log.warning("cannot keep a job's files", cause=str(error))
