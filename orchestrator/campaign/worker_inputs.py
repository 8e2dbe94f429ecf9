"""The files an oracle needs: checking them, listing them, and describing the oracle to a worker."""

import ast
import hashlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from oracles import dakota
from oracles.spec import STDERR, STDOUT, CommandSpec, PythonSpec, Reader
from orchestrator.campaign import limits
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.fields import KeyProblem
from orchestrator.campaign.oracle import Oracle
from orchestrator.campaign.placeholders import placeholder_problems
from orchestrator.campaign.text import read_bytes
from orchestrator.errors import InputError, suggestion

_SCRIPTS = (".py", ".sh", ".bash", ".pl", ".rb", ".js", ".jl", ".m", ".R", ".tcl", ".awk")
_NOT_SOURCE = ("pyvenv.cfg", "conda-meta", "campaign.db")


def input_problems(campaign: Campaign) -> Iterator[KeyProblem]:
    for name, oracle in campaign.oracles.items():
        places: dict[str, str] = {}
        for key in ("templates", "files", "links"):
            for index, source in enumerate(getattr(oracle, key)):
                if fault := _file_fault(campaign.folder, key, source, places):
                    yield KeyProblem(("oracles", name, key, index), fault)
        if oracle.python and (fault := _python_fault(campaign.folder, oracle.python)):
            yield KeyProblem(("oracles", name, "python"), fault)
    yield from placeholder_problems(campaign)


def _file_fault(folder: Path, key: str, source: str, places: dict[str, str]) -> str | None:
    path = folder / source
    if key == "links" and os.path.isabs(source):
        return None  # it need exist only on the workers
    if not (path.is_file() if key == "templates" else path.exists()):
        return f"no such file: {path}; paths start at the campaign file"
    if folder.is_relative_to(path.resolve()):
        return "holds the campaign and its runs; list what is needed"
    if places.setdefault(_place(source), source) != source:
        return f"would overwrite {places[_place(source)]}; rename one"
    try:
        if key == "templates":
            _template(folder, source)
    except InputError as error:
        return str(error)
    return None


def worker_spec(campaign: Campaign, name: str) -> CommandSpec | PythonSpec:
    oracle, folder = campaign.oracles[name], campaign.folder
    outputs = list(oracle.outputs)
    cpus = oracle.resources.cpus
    env = {"OMP_NUM_THREADS": str(math.ceil(cpus))} if cpus else {}
    env |= oracle.env | {"ORCHESTRATOR_OUTPUTS": ",".join(outputs)}
    if oracle.python:
        source, _, attribute = oracle.python.rpartition(":")
        source = _relative(folder, source) if source.endswith(".py") else source
        return PythonSpec(outputs, folder, env, oracle.timeout, source, attribute, oracle.options)
    scripts = _named_scripts(folder, oracle)
    moved = {word: f"./{_place(word)}" for word in scripts if word.startswith("..")}
    steps = [[moved.get(word, word) for word in step] for step in oracle.commands]
    if oracle.protocol:
        steps, env = list(map(dakota.arguments, steps)), dakota.ENVIRONMENT | env
    fail_on = []
    if oracle.fail_on:
        files = [oracle.fail_on.file] if oracle.fail_on.file else [STDOUT, STDERR]
        fail_on = [(file, oracle.fail_on.regex) for file in files]
    return CommandSpec(
        outputs,
        folder,
        env,
        oracle.timeout,
        steps,
        templates={
            _place(source): (_template(folder, source), (folder / source).stat().st_mode | 0o200)
            for source in oracle.templates
        },
        files={_place(source): _relative(folder, source) for source in [*oracle.files, *scripts]},
        links={_place(source): source for source in oracle.links},
        readers={
            output: Reader(
                at.file or STDOUT, at.regex, at.json_path, at.column, at.row, at.take, at.after
            )
            for output, at in oracle.outputs.items()
            if at
        },
        fail_on=fail_on,
        dakota_responses=_dakota_responses(campaign, oracle) if oracle.protocol else None,
        other_outputs=[output for output in campaign.outputs if output not in outputs],
    )


def travelling_files(campaign: Campaign, name: str) -> list[Path]:
    """What a worker without the campaign's folder must be sent, whatever .gitignore says."""
    oracle, folder = campaign.oracles[name], campaign.folder
    sources = [*oracle.files, *_named_scripts(folder, oracle)]
    sources += [link for link in oracle.links if not os.path.isabs(link)]
    found = {path for source in sources for path in _walk(Path(os.path.normpath(folder / source)))}
    if oracle.python:
        source = oracle.python.rpartition(":")[0]
        roots = {folder}
        if source.endswith(".py"):
            roots.add(Path(os.path.normpath(folder / source)).parent)
        elif not any((folder / (source.split(".")[0] + end)).exists() for end in ("", ".py")):
            roots = set()  # an installed package
        found |= {path for root in roots for path in _modules(root)}
    return sorted(found)


def digest(campaign: Campaign) -> str:
    """A fingerprint of the campaign file and all it uses, equal for equal copies."""
    paths = {path for name in campaign.oracles for path in travelling_files(campaign, name)}
    paths |= {campaign.folder / t for oracle in campaign.oracles.values() for t in oracle.templates}
    if campaign.initial.data:
        paths.add(campaign.folder / campaign.initial.data)
    total = hashlib.sha256(campaign.file.read_bytes())
    for name in sorted(os.path.relpath(path, campaign.folder) for path in paths if path.is_file()):
        with (campaign.folder / name).open("rb") as file:
            total.update(os.fsencode(name) + hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()[:16]


def _place(source: str) -> str:
    """An input keeps its relative path; one from outside the folder keeps only its name."""
    path = PurePosixPath(os.path.normpath(source))
    return path.name if path.is_absolute() or ".." in path.parts else str(path)


def _relative(folder: Path, source: str) -> str:
    return os.path.relpath(folder / source, folder)


def _template(folder: Path, source: str) -> bytes:
    return read_bytes(folder / source, limits.TEMPLATE_BYTES)


def _named_scripts(folder: Path, oracle: Oracle) -> list[str]:
    """Programs and scripts beside the campaign that a command names need not be listed again."""
    listed = [_place(source) for source in [*oracle.templates, *oracle.files, *oracle.links]]
    return [
        word
        for step in oracle.commands
        for index, word in enumerate(step)
        if not os.path.isabs(word)
        and os.path.isfile(folder / word)
        and (
            word.endswith(_SCRIPTS)
            or (index == 0 and ("/" in word or os.access(folder / word, os.X_OK)))
        )
        and not any(PurePosixPath(_place(word)).is_relative_to(place) for place in listed)
    ]


def _dakota_responses(campaign: Campaign, oracle: Oracle) -> list[str]:
    """Oracles that share a driver share its responses, and differ in the active set vector."""
    sharing = [other for other in campaign.oracles.values() if other.commands == oracle.commands]
    if oracle.responses or len(sharing) == 1:
        return oracle.responses or list(oracle.outputs)
    return [name for name in campaign.outputs if any(name in other.outputs for other in sharing)]


def _python_fault(folder: Path, target: str) -> str | None:
    """Looks without importing: the file's packages may exist only on its workers."""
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


def _walk(path: Path) -> Iterator[Path]:
    yield path
    for parent, folders, files in os.walk(path, followlinks=True):
        yield from (Path(parent, name) for name in [*folders, *files] if name != "__pycache__")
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
