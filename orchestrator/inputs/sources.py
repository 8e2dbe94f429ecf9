"""What an oracle is made of, as far as can be seen from here: its parts, and the names in them."""

import ast
import hashlib
import os
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from oracles import templates
from oracles.spec import PARAMETERS
from oracles.text import tail
from orchestrator.campaign.definition import Campaign
from orchestrator.inputs.functions import contents
from orchestrator.inputs.oracle_files import named_scripts, travelling_files
from orchestrator.inputs.placeholders import templated
from orchestrator.inputs.template_files import templates_of

MAX_SEARCHED_BYTES = 4 << 20
MAX_HASHED_BYTES = 64 << 20  # of a file's start; its size counts too


@dataclass(frozen=True)
class Sources:
    parts: dict[str, str]  # a fingerprint of each setting and file
    names: list[str]  # the inputs that they mention

    @property
    def edition(self) -> str:
        """One fingerprint of all that could change a result. `fail_on` only judges it."""
        parts = sorted(item for item in self.parts.items() if item[0] != "its fail_on")
        return _fingerprint(repr(parts).encode())


def settings_of(campaign: Campaign, name: str) -> dict[str, str]:
    """The parts that a stored campaign has too."""
    oracle = campaign.oracles[name]
    settings = {"command": [oracle.commands, oracle.protocol, oracle.responses, oracle.python]}
    settings |= {"needs": [oracle.needs], "fail_on": [repr(oracle.fail_on)]}
    settings |= {"stdin": [oracle.stdin]} if oracle.stdin else {}
    if oracle.python != "oracles.problems:ProblemOracle":
        settings["options"] = [repr(oracle.options)]
    return {f"its {key}": _fingerprint(repr(value).encode()) for key, value in settings.items()}


def sources_of(
    campaign: Campaign, name: str, known: list[str], foreign: Collection[str] = ()
) -> Sources:
    """`known` are the names to look for, though not in `foreign` functions that nothing calls."""
    oracle, files = campaign.oracles[name], _files(campaign, name)
    parts = settings_of(campaign, name) | {"its env": _fingerprint(repr(oracle.env).encode())}
    texts = {}
    for path in files:
        with suppress(OSError), path.open("rb") as file:
            content, label = file.read(MAX_HASHED_BYTES), os.path.relpath(path, campaign.folder)
            parts[label] = _fingerprint(b"%d " % path.stat().st_size + content)
            texts[path] = templates.decode(content)[0] if len(content) < MAX_SEARCHED_BYTES else ""
    filled = [text for _, _, text in templated(campaign, oracle)]
    found = {field.name for text in filled for _, field in templates.fields(text, known)}
    everything = [*texts.values(), *filled]
    # Only these can get at an input that no placeholder names.
    if oracle.python or oracle.protocol or any(PARAMETERS in text for text in everything):
        for path, text in [*texts.items(), *((Path(), text) for text in filled)]:
            found |= _words(path, text, foreign)
    if name in campaign._functions:
        parts["its function"], words = contents(campaign._functions[name])
        found |= words
    if any("ORCHESTRATOR_CASE" in text for text in [*everything, *found]):
        found.add("case")
    return Sources(parts, [input_ for input_ in dict.fromkeys(known) if input_ in found])


def names_in_own_code(campaign: Campaign, name: str, known: list[str]) -> list[str]:
    """Other oracles' functions in the same file do not count."""
    targets = {
        other: {target.rpartition(":")[2] for target in oracle.python_targets}
        for other, oracle in campaign.oracles.items()
    }
    return sources_of(campaign, name, known, set().union(*targets.values()) - targets[name]).names


def placeholders_in(campaign: Campaign, name: str) -> set[str] | None:
    """The names in all of a command's placeholders; None if it can get at other inputs too."""
    oracle, known = campaign.oracles[name], campaign.placeholders(name)
    texts = [text for _, _, text in templated(campaign, oracle)]
    texts += [tail(path, MAX_SEARCHED_BYTES) for path in _files(campaign, name)]
    if oracle.protocol or any(PARAMETERS in text for text in texts):
        return None
    return {field.name for text in texts for _, field in templates.fields(text, known)}


def _files(campaign: Campaign, name: str) -> list[Path]:
    """Of the modules beside a Python oracle, only those that it imports."""
    oracle, folder = campaign.oracles[name], campaign.folder
    files = [path for path in travelling_files(campaign, name) if path.is_file()]
    listed = {*oracle.files, *named_scripts(folder, oracle)} if oracle.commands else set()
    modules = [
        path
        for path in files
        if oracle.python_targets
        and path.suffix == ".py"
        and not any(path.is_relative_to(folder / name) for name in listed)
    ]
    used = [path for path in files if path not in modules]
    used += [folder / file for file in templates_of(folder, oracle).values()]
    wanted = set()
    for source in (target.rpartition(":")[0] for target in oracle.python_targets):
        wanted |= {Path(source).stem} if source.endswith(".py") else set(source.split("."))
    while imported := [
        path
        for path in modules
        if path not in used and (path.parent if path.stem == "__init__" else path).stem in wanted
    ]:
        used += imported
        for node in (node for path in imported for node in _nodes(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                dotted = [
                    getattr(node, "module", None) or "",
                    *(alias.name for alias in node.names),
                ]
                wanted |= {part for module in dotted for part in module.split(".")}
    return used


def _words(path: Path, text: str, foreign: Collection[str]) -> set[str]:
    """In Python, a local name or a comment does not count."""
    if path.suffix != ".py":
        return set(re.findall(r"\w+", text)) | set(re.findall(r"""(?=["']([^"'\n]+)["'])""", text))
    words, nodes = set(), list(_nodes(text.encode(errors="replace")))
    unused = set(foreign) - {node.id for node in nodes if isinstance(node, ast.Name)}
    definitions = [node for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    skipped = {part for node in definitions if node.name in unused for part in ast.walk(node)}
    for node in (node for node in nodes if node not in skipped):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            words |= {node.value, *re.findall(r"[{(](\w+)[}):!]", node.value)}
        elif isinstance(node, ast.arg | ast.Attribute):
            words.add(node.arg if isinstance(node, ast.arg) else node.attr)
    return words


def _nodes(source: bytes) -> Iterator[ast.AST]:
    with suppress(SyntaxError, ValueError):
        yield from ast.walk(ast.parse(source))


def _fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
