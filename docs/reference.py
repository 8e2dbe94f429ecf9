"""Writes keys.md from the campaign's schema, and commands.md from the command line."""

import inspect
import json
from pathlib import Path

import typer

from orchestrator.cli.main import app
from orchestrator.inputs.json_schema import json_schema

NOTE = "<!-- `make docs` writes this page. Edit its source instead. -->"
KINDS = {"string": "text", "array": "list", "object": "mapping", "boolean": "true or false"}


def keys():
    schema, places = json_schema(), {}
    lines = ["# Every key", NOTE, "[The campaign file](campaign.md) shows the keys at work."]

    def describe(section, path):
        entries, nested = [], []
        for key, field in section["properties"].items():
            facts = [" or ".join(dict.fromkeys(_kinds(field, schema["$defs"])))]
            if key in section.get("required", ()):
                facts.append("required")
            elif field.get("default") not in (None, [], {}, ""):
                facts.append(f"default `{json.dumps(field['default'])}`")
            text = " ".join(field["description"].split())
            for name, step in _sections_in(field):
                if name not in places:
                    places[name] = f"{path}{key}{step}"
                    nested.append(name)
                anchor = "".join(c for c in places[name].lower() if c.isalnum() or c == "_")
                text += f" See [its keys](#{anchor})."
            facts = "; ".join(filter(None, facts))
            entries.append(f"- **`{key}`**{f' ({facts})' * bool(facts)}. {text}")
        lines.extend([f"## {f'`{path[:-1]}`' if path else 'The top level'}", "\n".join(entries)])
        for name in nested:
            forms = schema["$defs"][name].get("anyOf", [schema["$defs"][name]])
            describe(forms[-1], f"{places[name]}.")

    describe(schema, "")
    return "\n\n".join(lines) + "\n"


def _kinds(field, definitions):
    if "$ref" in field:
        yield from _kinds(definitions[field["$ref"].rpartition("/")[2]], definitions)
    for form in field.get("anyOf", ()):
        yield from _kinds(form, definitions)
    if options := field.get("enum", [field["const"]] if "const" in field else []):
        yield from (f"`{option}`" for option in options)
    elif kinds := field.get("type"):
        kinds = [kinds] if isinstance(kinds, str) else kinds
        yield from (KINDS.get(kind, kind) for kind in kinds if kind != "null")


def _sections_in(field, step=""):
    """Yield the name of each section that a key may hold, with the further step of its path."""
    if isinstance(field, dict):
        if "$ref" in field:
            yield field["$ref"].rpartition("/")[2], step
        for form in field.get("anyOf", ()):
            yield from _sections_in(form, step)
        yield from _sections_in(field.get("items"), step)
        for own in [
            field.get("additionalProperties"),
            *field.get("patternProperties", {}).values(),
        ]:
            yield from _sections_in(own, f"{step}.NAME")


def commands():
    lines = ["# Every command", NOTE, "[Results](results.md) has the exit codes and the formats."]
    for name, command in typer.main.get_command(app).commands.items():
        usage, entries = [f"orchestrator {name}"], []
        for parameter in command.params:
            value = parameter.metavar or parameter.name.upper()
            if parameter.param_type_name == "option":
                value = parameter.opts[0] + f" {value}" * (not parameter.is_flag)
            usage.append(value if parameter.required else f"[{value.strip('[]')}]")
            entries.append(f"- `{value.strip('[]')}`: {parameter.help}")
        lines += [f"## `{name}`", f"`{' '.join(usage)}`", inspect.cleandoc(command.help)]
        lines += ["\n".join(entries)] * bool(entries)
    return "\n\n".join(lines) + "\n"


PAGES = {"keys.md": keys, "commands.md": commands}

if __name__ == "__main__":
    for file, text in PAGES.items():
        Path(__file__).with_name(file).write_text(text(), "utf-8")
