"""From a file to a Campaign, with one located message for any fault."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orchestrator.campaign import limits
from orchestrator.campaign.benchmark import Benchmark
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.fields import KeyProblem
from orchestrator.campaign.text import decode, read_bytes
from orchestrator.campaign.worker_inputs import check_inputs
from orchestrator.campaign.yaml_reader import Document, KeyPath
from orchestrator.errors import InputError


def load_campaign(path: str | PathLike[str], overrides: Iterable[str] = ()) -> Campaign:
    """Read and validate a campaign file. Overrides are as for `--set`: "budget.cost=200"."""
    return _load(Path(path), overrides)[0]


def load_runnable(path: Path, overrides: Iterable[str] = ()) -> Campaign:
    """Also check the files that the oracles need, which a bare Planner never opens."""
    campaign, document = _load(path, overrides)
    try:
        check_inputs(campaign)
    except KeyProblem as problem:
        raise document.error(problem.path, str(problem)) from None
    return campaign


def _load(path: Path, overrides: Iterable[str]) -> tuple[Campaign, Document]:
    document = Document(decode(read_bytes(path, limits.CAMPAIGN_BYTES), path), str(path))
    if not isinstance(document.data, dict):
        raise document.error((), "not a campaign; `orchestrator init` writes one to start from")
    for assignment in overrides:
        document.override(assignment)
    # Top-level x- keys exist only to hold YAML anchors.
    data = {key: value for key, value in document.data.items() if not key.startswith("x-")}
    within: KeyPath = ("benchmark",)
    try:
        if "benchmark" in data:
            data = _with_benchmark(data)
        within = ()
        campaign = Campaign.model_validate(data | {"name": data.get("name") or path.stem})
    except KeyProblem as problem:
        raise document.error(problem.path, str(problem)) from None
    except ValidationError as error:
        raise _located(error, document, within) from None
    campaign._file = path.parent.resolve() / path.name
    return campaign, document


def _with_benchmark(data: dict[str, Any]) -> dict[str, Any]:
    sections = Benchmark.model_validate(data.pop("benchmark")).sections(data.get("seed", 0))
    for key in ("variables", "objectives", "constraints"):
        if key in data:
            raise KeyProblem((key,), "benchmark already defines this; remove one of the two")
    tuned = data.pop("oracles", None) or {}
    for name, settings in tuned.items() if isinstance(tuned, dict) else [("", None)]:
        if name not in sections["oracles"] or not isinstance(settings, dict):
            names = ", ".join(sections["oracles"])
            raise KeyProblem(("oracles", name), f"with benchmark, give only settings for {names}")
        sections["oracles"][name] |= settings
    return data | sections


def _located(error: ValidationError, document: Document, within: KeyPath) -> InputError:
    first = error.errors()[0]
    cause = first.get("ctx", {}).get("error")
    path: KeyPath = within
    node = document.data[within[0]] if within else document.data
    for part in first["loc"]:
        # The rest of a location names union members or the keys of an expanded short form.
        if not isinstance(node, dict | list) or part not in (
            node if isinstance(node, dict) else range(len(node))
        ):
            break
        path, node = (*path, part), node[part]  # type: ignore[index]
    if isinstance(cause, KeyProblem):
        return document.error((*within, *first["loc"], *cause.path), str(cause))
    if first["type"] == "missing":
        return document.error((*within, *first["loc"]), "missing; add this key")
    if first["type"] == "too_long":
        return document.error(path, f"more than the limit of {first['ctx']['max_length']} entries")
    if first["type"] in ("model_type", "dict_type"):
        return document.error(path, f"expected `key: value` pairs, got {first['input']!r:.80}")
    message = first["msg"].replace("Input should", "should")
    return document.error(path, str(cause or f"{message}, got {first['input']!r:.80}"))
