"""The campaign file's JSON Schema, with the short forms that validation expands."""

import ast
import inspect
from itertools import pairwise
from typing import Any

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema.benchmark import Benchmark
from orchestrator.campaign.schema.fields import Section

_TEXT = {"type": "string"}
_SCALAR = {"type": ["string", "number", "boolean"]}


def json_schema() -> dict[str, Any]:
    schema = Campaign.model_json_schema()
    definitions = schema["$defs"]
    definitions["Benchmark"] = Benchmark.model_json_schema()
    oracle = definitions["Oracle"]
    oracle["properties"]["env"]["additionalProperties"] = _SCALAR
    command = {"type": ["string", "array"], "items": _SCALAR}
    oracle["properties"]["command"] = dict(command)
    oracle["properties"]["steps"] = {"type": "array", "items": command}
    _describe(Section, definitions | {"Campaign": schema})
    for field in definitions["Strategy"]["properties"].values():
        del field["default"]  # The defaults depend on the preset.
    choices = definitions["Variable"]["properties"]["choices"]
    choices["anyOf"].append(
        {"type": "object", "additionalProperties": {"type": ["object", "null"]}}
    )
    short_forms = {
        "Variable": {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2},
        "Objective": {"enum": ["minimize", "maximize", "minimise", "maximise", "min", "max"]},
        "Strategy": {"enum": definitions["Strategy"]["properties"]["preset"]["enum"]},
        "FailurePattern": {"type": ["string", "array"], "items": _TEXT},
        "Unavailability": {"type": ["string", "array"], "items": _TEXT},
        "Notify": command,
        "CurveSettings": {"type": "null"},
        "Benchmark": _TEXT,
    }
    for name, short in short_forms.items():
        definitions[name] = {"anyOf": [short, definitions[name]]}
    schema["properties"]["benchmark"] = {
        "$ref": "#/$defs/Benchmark",
        "description": "A test problem fills in the variables, the goals and the oracles.",
    }
    return schema | {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "patternProperties": {"^x-": {}},
        "required": ["budget"],
        "anyOf": [
            {"required": ["benchmark"]},
            {"required": ["variables", "objectives", "oracles"]},
        ],
    }


def _describe(section: type[Section], definitions: dict[str, Any]) -> None:
    """Add the fields' docstrings to the schema as descriptions.

    Pydantic could do this, but would then parse the source at the start of every command.
    """
    for owner in section.__mro__[: section.__mro__.index(Section)]:
        (source,) = ast.parse(inspect.getsource(owner)).body
        for pair in pairwise(ast.iter_child_nodes(source)):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(text)):
                    key = section.model_fields[name].alias or name
                    if section.__name__ in definitions:
                        definitions[section.__name__]["properties"][key]["description"] = text
    for subclass in section.__subclasses__():
        _describe(subclass, definitions)
