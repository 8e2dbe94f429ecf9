"""What an oracle is made of, as far as can be seen from here: its settings, files and words."""

import ast
import hashlib
import json
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from oracles import templates
from oracles.spec import PARAMETERS
from oracles.text import tail
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.basis import fingerprint
from orchestrator.campaign.schema.cases import CASE
from orchestrator.inputs.functions import contents
from orchestrator.inputs.oracle_files import SCRIPTS, named_scripts, travelling_files
from orchestrator.inputs.placeholders import templated
from orchestrator.inputs.template_files import templates_of

ENV, FUNCTION = "its env", "its function"
MAX_SEARCHED_BYTES = 4 << 20
MAX_HASHED_BYTES = 1 << 20  # A larger file that is only watched is known by its size and time.
MAX_WATCHED_ENTRIES = 20_000  # No more entries of a linked folder are looked at.

_ABSOLUTE = re.compile(r"""(?<![\w.:/})~$])/[^\s"'`;|&<>(),:=]+|(?<=["'])/[^"'\n]+(?=["'])""")
_WRITTEN_TO = re.compile(r""">\s*["']?/\S+""")
_SOURCED = re.compile(r"""(?m)^\s*(?:\.|source)\s+["']?(/[^\s"';]+)""")
_SYSTEM = ("/bin", "/dev", "/etc", "/lib", "/proc", "/sbin", "/sys", "/usr/bin", "/usr/lib")


@dataclass(frozen=True)
class Sources:
    settings: dict[str, str]  # This has a fingerprint of each setting that a stored campaign has.
    parts: dict[str, str]  # This has the settings, `env`, the function, and each file's content.
    files: list[str]  # These parts are files, by their paths from the campaign's folder.
    called: list[str]  # The oracle uses these of its files where they are, by absolute paths.
    watched: dict[str, str]  # This has a signature of each input that no frozen copy can replace.
    mentioned: list[str]  # The oracle names these other files, and may read them or write them.
    words: set[str]


def settings_of(campaign: Campaign, name: str) -> dict[str, str]:
    oracle = campaign.oracles[name]
    is_test_problem = oracle.python == "oracles.problems:ProblemOracle"
    settings = {
        "command": [oracle.commands, oracle.protocol, oracle.responses, oracle.python],
        "stdin": oracle.stdin,
        "needs": sorted(set(oracle.needs)),
        "options": {} if is_test_problem else oracle.options,
        "templates": sorted(oracle.templates),
        "links": sorted(oracle.links),
    }
    return {f"its {key}": fingerprint(value) for key, value in settings.items()}


def sources_of(campaign: Campaign, name: str) -> Sources:
    """Return the settings, files and words that define an oracle.

    A file that cannot be read is left out, since a Planner need not have the oracle's files.
    """
    oracle, folder, settings = campaign.oracles[name], campaign.folder, settings_of(campaign, name)
    parts = settings | {ENV: fingerprint([oracle.env, oracle.runtime_env])}
    linked = [Path(os.path.normpath(folder / link)) for link in oracle.links]
    paths = [p for p in declared_files(campaign, name) if not any(map(p.is_relative_to, linked))]
    words: set[str] = set()
    if name in campaign._functions:
        fingerprints, words = contents(campaign._functions[name])
        parts[FUNCTION] = " ".join(fingerprints)
    stated = [*words, json.dumps(oracle.options, ensure_ascii=False), *oracle.env.values()]
    stated += [word for step in oracle.commands for word in step]
    decks = [text for _, file, text in templated(campaign, oracle) if file]
    sourced = [_SOURCED.findall(_text_of(path)) for path in paths if path.suffix in SCRIPTS]
    mentioned = _named_files([*stated, *decks, *chain(*sourced)])
    called = _called(list(filter(_is_script, mentioned)), list(filter(_is_script, paths)))
    texts, files = list(stated), []
    for path in dict.fromkeys([*paths, *called]):
        with suppress(OSError):
            parts[label := label_of(folder, path)] = content_of(path)
            files.append(label)
            texts.append(_text_of(path))
    texts += [_text_of(path) for path in linked if path.is_file()]
    known = [*campaign.placeholders(name), CASE]
    found = {field.name for text in texts for _, field in templates.fields(text, known)}
    for text in texts:
        found |= _words(text) - {CASE} | ({CASE} if "ORCHESTRATOR_CASE" in text else set())
    # Only a path in a command or its `env` can be turned to a frozen copy.
    scripts = [*decks, *map(_text_of, filter(_is_script, [*paths, *called]))]
    fixed = set(called) & set(_named_files(scripts)) if oracle.commands else called
    watched = {label_of(folder, p): signature_of(p) for p in [*linked, *fixed] if p.exists()}
    others = (path for path in mentioned if path.suffix not in (".log", ".err"))
    labels = [label for path in others if (label := label_of(folder, path)) not in parts | watched]
    in_place = [label for path in called if (label := label_of(folder, path)) in files]
    return Sources(settings, parts, files, in_place, watched, labels, found & set(known))


def _called(named: list[Path], staged: list[Path]) -> list[Path]:
    """Return the scripts that are named by absolute paths, with those that they call or import."""
    found = list(named)
    for script in chain(staged, found):  # The second list grows as it is read.
        more = list(filter(_is_script, _named_files([_text_of(script)])))
        with suppress(OSError):
            more += _imported([script], _beside(script)) if script in found else []
        found += [path for path in more if path not in found]
    return found


def label_of(folder: Path, path: Path) -> str:
    """Return a file's path from the campaign's folder, or its absolute path if it lies far off."""
    label = os.path.relpath(path, folder)
    return str(path) if label.startswith("../../") else label


def content_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]


def signature_of(path: Path) -> str:
    """Return what tells whether a watched file or folder has changed, without reading much."""
    with suppress(OSError):
        status = path.stat()
        if not path.is_dir():
            is_small = status.st_size <= MAX_HASHED_BYTES and path.is_file()
            return content_of(path) if is_small else f"{status.st_size} {status.st_mtime_ns}"
        walked = (
            os.path.join(parent, file)
            for parent, _, files in os.walk(path)
            for file in files
            if not file.endswith(".pyc")
        )
        found = {p: os.lstat(p) for p in islice(walked, MAX_WATCHED_ENTRIES)}
        return fingerprint(
            {os.path.relpath(p, path): [own.st_size, own.st_mtime_ns] for p, own in found.items()}
        )
    return "missing"


def names_in_own_code(campaign: Campaign, name: str, known: list[str]) -> list[str]:
    """Return the inputs that the oracle's code asks for. Other oracles' functions do not count."""
    oracle = campaign.oracles[name]
    targets = {
        other: {target.rpartition(":")[2] for target in settings.python_targets}
        for other, settings in campaign.oracles.items()
    }
    foreign = set().union(*targets.values()) - targets[name]
    texts = [(path, _text_of(path)) for path in declared_files(campaign, name)]
    texts += [(Path(), text) for _, _, text in templated(campaign, oracle)]
    found = contents(campaign._functions[name])[1] if name in campaign._functions else set()
    if oracle.python or oracle.protocol or any(PARAMETERS in text for _, text in texts):
        for path, text in texts:
            found |= _python_words(text, foreign) if path.suffix == ".py" else _words(text)
    return [input_ for input_ in known if input_ in found]


def placeholders_in(campaign: Campaign, name: str) -> set[str] | None:
    """Return the names in a command's placeholders, or None if it can get at other inputs too."""
    oracle, known = campaign.oracles[name], campaign.placeholders(name)
    texts = [text for _, _, text in templated(campaign, oracle)]
    texts += map(_text_of, declared_files(campaign, name))
    if oracle.protocol or any(PARAMETERS in text for text in texts):
        return None
    return {field.name for text in texts for _, field in templates.fields(text, known)}


def declared_files(campaign: Campaign, name: str) -> list[Path]:
    """Return the oracle's templates, files and scripts, and the modules that it imports."""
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
    return used + _imported([], modules, wanted)


def _imported(scripts: list[Path], modules: list[Path], wanted: Collection[str] = ()) -> list[Path]:
    """Return the modules with the wanted names, and those that they or the scripts import."""
    found, names, latest = list[Path](), set(wanted), scripts
    while True:
        for node in (node for path in latest for node in _nodes(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                dotted = [getattr(node, "module", None) or "", *(a.name for a in node.names)]
                names |= {part for module in dotted for part in module.split(".")}
        latest = [
            path
            for path in modules
            if path not in found
            and (path.parent if path.stem == "__init__" else path).stem in names
        ]
        if not latest:
            return found
        found += latest


def _beside(script: Path) -> list[Path]:
    return sorted(script.parent.glob("*.py")) if script.suffix == ".py" else []


def _named_files(texts: Iterable[str]) -> list[Path]:
    """Return the files that the texts name by absolute paths, except those of the system."""
    system, found = (*_SYSTEM, sys.prefix, sys.base_prefix), dict[Path, None]()
    for text in (text for text in texts if "/" in text):
        whole = [text] if text.startswith("/") and "\n" not in text else []
        for word in {*whole, *_ABSOLUTE.findall(_WRITTEN_TO.sub("", text))}:
            path = Path(os.path.normpath(word))
            if os.path.isfile(path) and not any(map(path.is_relative_to, system)):
                found[path] = None
    return sorted(found)


def _is_script(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return path.name.endswith(SCRIPTS) or file.read(2) == b"#!"
    return False


def _text_of(path: Path) -> str:
    return tail(path, MAX_SEARCHED_BYTES)


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text)) | set(re.findall(r"""(?=["']([^"'\n]+)["'])""", text))


def _python_words(text: str, foreign: Collection[str]) -> set[str]:
    """Return the words of Python code, without its local names, comments and foreign functions."""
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
