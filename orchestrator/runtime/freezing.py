"""Copies each oracle's files into the run directory, so that an edit cannot reach a live run."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from oracles import privacy
from oracles.frozen import Frozen
from oracles.spec import CommandSpec, PythonSpec
from orchestrator.campaign.evaluations.records import History
from orchestrator.errors import InputError
from orchestrator.inputs.sources import Sources, content_of
from orchestrator.inputs.specs import worker_spec
from orchestrator.store.places import version_directory

Specs = dict[str, CommandSpec | PythonSpec]


def frozen_specs(history: History, sources: Mapping[str, Sources], run: Path) -> Specs:
    """Return what each oracle's workers are to run: the version that the run has just recorded."""
    campaign, specs = history.campaign, Specs()
    for name in (name for name, oracle in campaign.oracles.items() if not oracle.is_told):
        own, directory = sources[name], version_directory(run, name, history.versions[name].label)
        called = {os.path.normpath(campaign.folder / label): label for label in own.called}
        frozen = Frozen(directory, frozenset(own.files), called)
        for label in own.files:
            _freeze(campaign.folder / label, frozen.copy_of(label), own.parts[label])
        specs[name] = worker_spec(campaign, name, frozen)
    return specs


def _freeze(original: Path, copy: Path, content: str) -> None:
    if not (copy.is_file() and content_of(copy) == content):
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(original, draft := copy.with_name(f".{copy.name}.new"))
        if content_of(draft) != content:
            raise InputError(
                f"{original} changed while the run was starting; run the command again"
            )
        os.replace(draft, copy)
    shutil.copymode(original, copy)
    privacy.restrict(copy, privacy.permitted(original, beside=copy))
