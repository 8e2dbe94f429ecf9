"""Keeps in the run directory what `rerun` needs beside the oracles' frozen files."""

import hashlib
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from oracles import privacy
from oracles.frozen import Frozen
from oracles.masking import Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.inputs.oracle_files import walk
from orchestrator.inputs.sources import MAX_HASHED_BYTES, Sources, signature_of
from orchestrator.inputs.specs import secrets_of
from orchestrator.store.database import campaign_as_text
from orchestrator.store.places import kept_campaign, kept_inputs
from orchestrator.store.writing import Store

MAX_SUMMED_BYTES = 4 << 30  # Beyond this size, an input's checksum covers only names and sizes.


def keep_for_audit(store: Store, campaign: Campaign, sources: Mapping[str, Sources]) -> None:
    """Keep the campaign file and the small inputs, and note the rest in the fact `kept`.

    This is called again when the run ends, since jobs show which other files they read.
    """
    run, lineages, before = store.directory, store.fact("versions"), store.fact("kept", {})
    kept = {}
    for name, oracle in campaign.oracles.items():
        if oracle.is_told or oracle.is_function:
            continue
        label, own, mask = lineages[name]["label"], sources[name], Mask(secrets_of(campaign, name))
        copies, inputs = Frozen(kept_inputs(run, name, label), frozenset()), {}
        for path, signature in lineages[name]["known"][label]["watched"].items():
            earlier = before.get(name, {}).get("inputs", {}).get(path, {})
            if earlier.get("signature") == signature and before[name]["version"] == label:
                inputs[path] = earlier
            elif signature_of(campaign.folder / path) == signature and path not in own.files:
                inputs[path] = _kept_input(campaign.folder / path, copies.copy_of(path))
                inputs[path]["signature"] = signature
        env = {key: str(value) for key, value in oracle.runtime_env.get("env_vars", {}).items()}
        kept[name] = {
            "version": label,
            "files": {path: own.parts[path] for path in own.files},
            "called": {os.path.normpath(campaign.folder / path): path for path in own.called},
            "env": {k: v if mask.over(v) == v else None for k, v in (env | oracle.env).items()},
            "inputs": inputs,
        }
    _keep_the_campaign(campaign, kept_campaign(run))
    store.set_fact("kept", kept)
    store.commit()


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file, or of the names and contents of a folder's files."""
    files = sorted(own for own in walk(path) if own.is_file())
    is_read, total = sum(own.stat().st_size for own in files) <= MAX_SUMMED_BYTES, hashlib.sha256()
    for own in files:
        with own.open("rb") as file:
            summed = hashlib.file_digest(file, "sha256").hexdigest() if is_read else ""
        if own == path and summed:
            return summed
        total.update(os.fsencode(f"{own.relative_to(path)} {own.stat().st_size} {summed}\n"))
    return total.hexdigest()


def _kept_input(original: Path, copy: Path) -> dict[str, Any]:
    """Copy an input if it is small and holds nothing private, and record its checksum."""
    found = {"path": os.path.normpath(original), "checksum": "", "is_copied": False}
    with suppress(OSError):
        found["checksum"] = checksum(original)
        files = [own for own in walk(original) if own.is_file()]
        names = [os.path.relpath(own, original.parent) for own in files]
        is_small = sum(own.stat().st_size for own in files) <= MAX_HASHED_BYTES
        if is_small and not privacy.private_files(original.parent, names):
            for file in files:
                (place := copy / file.relative_to(original)).parent.mkdir(0o777, True, True)
                shutil.copy2(file, place)
                privacy.restrict(place, privacy.permitted(file, beside=place))
            found["is_copied"] = bool(files)
    return found


def _keep_the_campaign(campaign: Campaign, copy: Path) -> None:
    """Copy the campaign file, or write it anew without any keys that may hold secrets."""
    copy.parent.mkdir(exist_ok=True)
    has_secrets = campaign.notify or any(o.env or o.runtime_env for o in campaign.oracles.values())
    if campaign.file.is_file() and not has_secrets:
        copy.write_bytes(campaign.file.read_bytes())
    else:
        copy.write_text(campaign_as_text(campaign), "utf-8")
