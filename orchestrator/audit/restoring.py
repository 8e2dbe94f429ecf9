"""Rebuilds an oracle from the files that a run has kept, in a scratch folder."""

import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from oracles.frozen import Frozen
from oracles.spec import CommandSpec, PythonSpec
from orchestrator.campaign.definition import Campaign
from orchestrator.errors import InputError
from orchestrator.inputs.sources import content_of
from orchestrator.inputs.specs import worker_spec
from orchestrator.runtime.keeping import checksum
from orchestrator.store.places import kept_inputs, version_directory


def restored(
    run: Path,
    campaign: Campaign,
    name: str,
    kept: dict[str, Any],
    scratch: Path,
    inputs: Path | None,
    differs: Callable[[str], None],
) -> CommandSpec | PythonSpec:
    """Return the oracle as the run had it. `inputs` is where its large inputs may be today.

    `differs` is told of each file that is not what the run used.
    """
    folder, moved = scratch / "above" / "campaign", dict[str, str]()
    folder.mkdir(parents=True)

    def place_of(label: str) -> Path:
        if os.path.isabs(label):
            moved[label] = str(scratch / "root" / label.lstrip("/"))
        path = Path(os.path.normpath(folder / moved.get(label, label)))
        if not path.is_relative_to(scratch):
            raise InputError(f"{run} is damaged: it lists the file {label}")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    frozen = Frozen(version_directory(run, name, kept["version"]), frozenset(kept["files"]))
    for label, content in kept["files"].items():
        if not (copy := frozen.copy_of(label)).is_file():
            raise InputError(f"{run} has lost its copy of {label}, which {name} needs: {copy}")
        if content_of(copy) != content:
            differs(f"the kept copy of {label} has been edited since the run")
        shutil.copy2(copy, place_of(label))
    copies = Frozen(kept_inputs(run, name, kept["version"]), frozenset())
    for label, own in kept["inputs"].items():
        found = _input(label, own, copies.copy_of(label), inputs)
        if checksum(found) != own["checksum"]:
            differs(f"{found} is not the {label} that the run used; its checksum differs")
        if not (place := place_of(label)).exists():
            if own["is_copied"]:
                (shutil.copytree if found.is_dir() else shutil.copy2)(found, place)
            else:
                place.symlink_to(found)
    oracle, env = campaign.oracles[name], _env(name, kept["env"])
    for source in oracle.files:  # An empty folder has no kept file.
        if not (place := place_of(source)).exists() and not os.path.isabs(source):
            place.mkdir()
    paths = {key: [moved.get(p, p) for p in getattr(oracle, key)] for key in ("files", "links")}
    oracle = oracle.model_copy(update=paths | {"env": env})
    settings = campaign.model_copy(update={"oracles": campaign.oracles | {name: oracle}})
    settings._file = folder / "campaign.yaml"
    if kept["files"]:  # Python would write its caches beside the kept files.
        shutil.copytree(frozen.directory, scratch / "frozen")
    spec = worker_spec(settings, name, Frozen(scratch / "frozen", frozen.labels, kept["called"]))
    return replace(spec, inherited=dict(os.environ)) if oracle.slurm is None else spec


def _input(label: str, kept: dict[str, Any], copy: Path, inputs: Path | None) -> Path:
    places = [copy] if kept["is_copied"] else []
    places += [inputs / label.lstrip("/"), inputs / Path(label).name] if inputs else []
    for path in [*places, Path(kept["path"])]:
        if path.exists():
            return path.resolve()
    raise InputError(
        f"the run kept only a checksum of {label}, which is large or private, and it is no longer "
        f"at {kept['path']}; give --inputs the folder that holds it"
    )


def _env(name: str, kept: dict[str, str | None]) -> dict[str, str]:
    """A value that may be a secret was not kept, and comes from this process's environment."""
    if missing := [key for key, value in kept.items() if value is None and key not in os.environ]:
        raise InputError(
            f"the run did not keep the value of {', '.join(missing)} under the env of {name}, "
            f"since it may be a secret; set it for this command, as in {missing[0]}=VALUE"
        )
    return {key: os.environ[key] if value is None else value for key, value in kept.items()}
