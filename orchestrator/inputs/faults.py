"""Pydantic's errors as faults at keys, and how to get past one to find the next."""

import re
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from orchestrator.campaign.schema.fields import KeyPath, KeyProblem

# Other sections name these entries, so a faulty entry is replaced and not dropped.
_HARMLESS: dict[str, Any] = {
    "variables": [1, 2],
    "objectives": "minimize",
    "constraints": {"min": 0},
    "formulas": "1",
}


def problems_in(error: ValidationError, data: dict[str, Any], within: KeyPath) -> list[KeyProblem]:
    """Return one problem for each faulty key, although a union reports one for each member."""
    problems = [_problem(details, data, within) for details in error.errors()]
    return list({problem.path: problem for problem in reversed(problems)}.values())[::-1]


def set_aside(data: dict[str, Any], problem: KeyProblem) -> KeyPath | None:
    """Mend, replace or drop the faulty part of `data`, so that validation can go on.

    Return the part's key path, or None if the part is absent or is now as it was meant.
    """
    path = _present(data, problem.path)
    if problem.path[:1] == ("budget",):
        data["budget"] = {"time": 1}
        return ("budget",)
    if not path:
        return None
    parent: Any = data
    for part in path[:-1]:
        parent = parent[part]
    meant = re.search(r"^unknown key; did you mean '(.*)'", str(problem))
    if meant and meant[1] not in parent:
        parent[meant[1]] = parent.pop(path[-1])
        return None
    if len(path) == 2 and path[0] in _HARMLESS and isinstance(parent, dict):
        parent[path[1]] = _HARMLESS[str(path[0])]
    elif len(path) == 2 and path[0] == "oracles" and isinstance(parent[path[1]], dict):
        outputs = parent[path[1]].get("outputs")
        names = list(outputs) if isinstance(outputs, dict) else outputs
        parent[path[1]] = {"manual": True} | ({"outputs": names} if names else {})
    elif (
        len(path) == 4
        and path[0] == "oracles"
        and path[2] == "outputs"
        and isinstance(parent, dict)
    ):
        parent[path[3]] = {"regex": "."}
    else:
        del parent[path[-1]]
    return path


def _present(data: Any, path: KeyPath) -> KeyPath:
    """Return the leading part of `path` that the file has.

    The rest of the path names union members, or keys of an expanded short form.
    """
    for depth, part in enumerate(path):
        keys = (
            data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()
        )
        if part not in keys:
            return path[:depth]
        data = data[part]
    return path


def _problem(error: ErrorDetails, data: dict[str, Any], within: KeyPath) -> KeyProblem:
    cause, location = error.get("ctx", {}).get("error"), (*within, *error["loc"])
    path, given = _present(data, location), f"{error['input']!r:.80}"
    if isinstance(cause, KeyProblem):
        return KeyProblem((*location, *cause.path), str(cause))
    if error["type"] == "missing":
        return KeyProblem(location, "missing; add this key")
    if error["type"] == "too_long":
        return KeyProblem(path, f"more than the limit of {error['ctx']['max_length']} entries")
    if error["type"] in ("model_type", "dict_type"):
        return KeyProblem(path, f"expected `key: value` pairs, got {given}")
    message = error["msg"].replace("Input should", "should")
    return KeyProblem(path, str(cause or f"{message}, got {given}"))
