"""The files an oracle needs: checking them, and listing them."""

import ast
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema.fields import KeyPath, KeyProblem
from orchestrator.campaign.schema.oracle import ONE_KIND, Oracle
from orchestrator.errors import InputError, suggestion
from orchestrator.inputs.functions import pickled
from orchestrator.inputs.placeholders import placeholder_problems
from orchestrator.inputs.template_files import place_of, read_template, template_files, templates_of

SCRIPTS = (".py", ".sh", ".bash", ".pl", ".rb", ".js", ".jl", ".m", ".R", ".tcl", ".awk")
_LITTER = re.compile(r"__pycache__|\.DS_Store|\..*\.sw[op]|.*~|\.#.*|#.*#")  # Editors leave these.
_NOT_SOURCE = ("pyvenv.cfg", "conda-meta", "campaign.db")


def input_problems(campaign: Campaign) -> Iterator[KeyProblem]:
    for name, oracle in campaign.oracles.items():
        places: dict[str, str] = {}
        for key in ("templates", "files", "links"):
            for index, source in enumerate(getattr(oracle, key)):
                if fault := _file_fault(campaign.folder, key, source, places):
                    yield KeyProblem(("oracles", name, key, index), fault)
        if oracle.is_told and not oracle.manual:
            yield KeyProblem(("oracles", name), ONE_KIND)
        if oracle.python and (
            fault := _function_fault(campaign, name)
            if oracle.is_function
            else _python_fault(campaign.folder, oracle.python)
        ):
            yield KeyProblem(("oracles", name, "python"), fault)
        if oracle.stdin and len(oracle.commands) == 1 and not oracle.needs:
            staged = {*templates_of(campaign.folder, oracle), *places}
            if not any(PurePosixPath(oracle.stdin).is_relative_to(place) for place in staged):
                yield KeyProblem(
                    ("oracles", name, "stdin"), "list this file under templates or files too"
                )
        for output, reader in oracle.outputs.items():
            if (
                reader
                and reader.python
                and (fault := _python_fault(campaign.folder, reader.python))
            ):
                yield KeyProblem(("oracles", name, "outputs", output, "python"), fault)
    for path, command in _side_commands(campaign):
        if (
            command
            and command[0].startswith(".")
            and not os.access(campaign.folder / command[0], os.X_OK)
        ):
            yield KeyProblem(path, f"{campaign.folder / command[0]} is missing or not executable")
    yield from model_problems(campaign)
    yield from placeholder_problems(campaign)


def _side_commands(campaign: Campaign) -> Iterator[tuple[KeyPath, list[str] | None]]:
    """Yield the commands that are run only when something has happened."""
    yield ("notify",), campaign.notify.command if campaign.notify else None
    for name, oracle in campaign.oracles.items():
        yield ("oracles", name, "cleanup"), oracle.cleanup


def model_problems(campaign: Campaign) -> Iterator[KeyProblem]:
    model = campaign.strategy.botorch_model
    if model and (fault := _python_fault(campaign.folder, model)):
        yield KeyProblem(("strategy", "model", "python"), fault)
    score = campaign.strategy.acquisition
    if score and (fault := _python_fault(campaign.folder, score.python)):
        yield KeyProblem(("strategy", "acquisition", "python"), fault)


def _file_fault(folder: Path, key: str, source: str, places: dict[str, str]) -> str | None:
    path = folder / source
    if key == "links" and os.path.isabs(source):
        return None  # An absolute link need exist only on the workers.
    if not path.exists():
        return f"no such file: {path}; paths start at the campaign file"
    if folder.is_relative_to(path.resolve()):
        return "holds the campaign and its runs; list what is needed"
    if places.setdefault(place_of(source), source) != source:
        return f"would overwrite {places[place_of(source)]}; rename one"
    try:
        for file in template_files(folder, source).values() if key == "templates" else ():
            read_template(folder, file)
    except InputError as error:
        return str(error)
    return None


def travelling_files(campaign: Campaign, name: str) -> list[Path]:
    """Return the files to send to a worker that lacks the campaign's folder.

    A file is included even if .gitignore lists it.
    """
    oracle, folder = campaign.oracles[name], campaign.folder
    sources = [*oracle.files, *named_scripts(folder, oracle)]
    sources += [link for link in oracle.links if not os.path.isabs(link)]
    found = {path for source in sources for path in walk(Path(os.path.normpath(folder / source)))}
    for target in oracle.python_targets:
        source = target.rpartition(":")[0]
        roots = {folder}
        if source.endswith(".py"):
            roots.add(Path(os.path.normpath(folder / source)).parent)
        elif not any((folder / (source.split(".")[0] + end)).exists() for end in ("", ".py")):
            roots = set()  # The module belongs to an installed package.
        found |= {path for root in roots for path in _modules(root)}
    return sorted(found)


def digest(campaign: Campaign) -> str:
    """Return a fingerprint of the campaign file and all that it uses, equal for equal copies."""
    paths = {path for name in campaign.oracles for path in travelling_files(campaign, name)}
    paths |= {
        campaign.folder / t
        for o in campaign.oracles.values()
        for t in templates_of(campaign.folder, o).values()
    }
    paths |= {campaign.folder / table for table in campaign._tables}
    if campaign.initial.data and campaign._frame is None:
        paths.add(campaign.folder / campaign.initial.data)
    paths |= {campaign.folder / table for table in campaign.initial.related}
    for code in (campaign.strategy.acquisition, campaign.strategy.model):
        paths.add(campaign.folder / getattr(code, "python", "").rpartition(":")[0])
    total = hashlib.sha256(campaign.file.read_bytes())
    for name in sorted(os.path.relpath(path, campaign.folder) for path in paths if path.is_file()):
        with (campaign.folder / name).open("rb") as file:
            total.update(os.fsencode(name) + hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()[:16]


def named_scripts(folder: Path, oracle: Oracle) -> list[str]:
    """Return the unlisted programs and scripts beside the campaign that a command names."""
    listed = [place_of(source) for source in [*oracle.templates, *oracle.files, *oracle.links]]
    return [
        word
        for step in oracle.commands
        for index, word in enumerate(step)
        if not os.path.isabs(word)
        and os.path.isfile(folder / word)
        and (
            word.endswith(SCRIPTS)
            or (index == 0 and ("/" in word or os.access(folder / word, os.X_OK)))
        )
        and not any(PurePosixPath(place_of(word)).is_relative_to(place) for place in listed)
    ]


def _function_fault(campaign: Campaign, name: str) -> str | None:
    if name not in campaign._functions:
        return "was given as a Python object; run the notebook or script that defines it"
    try:
        pickled(campaign._functions[name])
    except ValueError as error:
        return str(error)
    return None


def _python_fault(folder: Path, target: str) -> str | None:
    """Return why a Python target cannot be found, or None.

    The file is parsed and not imported, because its packages may exist only on the workers.
    """
    source, _, attribute = target.rpartition(":")
    if not source.endswith(".py"):
        return None
    if not (folder / source).is_file():
        return f"no such file: {folder / source}; paths start at the campaign file"
    try:
        nodes = list(ast.walk(ast.parse((folder / source).read_bytes(), source)))
    except (SyntaxError, ValueError) as error:
        return f"{source} is not valid Python: {error}"
    defined = [node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    bound = [node.id for node in nodes if isinstance(node, ast.Name)]
    bound += [node.asname or node.name for node in nodes if isinstance(node, ast.alias)]
    if not {attribute, "*", "globals", "__getattr__"} & {*defined, *bound}:
        return f"{source} does not define {attribute}; {suggestion(attribute, defined)}"
    return None


def walk(path: Path) -> Iterator[Path]:
    yield path
    for parent, folders, files in os.walk(path, followlinks=True):
        yield from (
            Path(parent, name) for name in [*folders, *files] if not _LITTER.fullmatch(name)
        )
        folders[:] = [name for name in folders if name != "__pycache__"]


def _modules(root: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(root):
        yield from (Path(parent, name) for name in files if name.endswith((".py", ".so")))
        folders[:] = [
            name
            for name in folders
            if name.isidentifier()
            and not any(os.path.exists(Path(parent, name, m)) for m in _NOT_SOURCE)
        ]
