"""YAML to plain data, with the line of every key, and without YAML 1.1's surprises."""

import re
from typing import Any

import yaml

from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.fields import KeyPath
from orchestrator.errors import InputError

_INTEGER = re.compile(r"[+-]?\d{1,3}(_\d{3})+|[+-]?\d{1,300}", re.ASCII)
_FLOAT = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_TEXT_KEYS = {
    "command",
    "cleanup",
    "steps",
    "env",
    "templates",
    "files",
    "links",
    "collect",
    "responses",
}
_TEXT_KEYS |= {"needs", "passes", "restart_from", "stdin"}
_TEXT_KEYS |= {"cases", "stands_in_for", "related"}
_TEXT_TAG = "tag:yaml.org,2002:str"


class _Loader(yaml.BaseLoader):
    """A loader that leaves untagged scalars unresolved, and bounds the nesting as it parses."""

    DEFAULT_SCALAR_TAG = "untagged"  # type: ignore[misc]
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > limits.YAML_DEPTH:
            problem = f"nested deeper than the limit of {limits.YAML_DEPTH} levels"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class Document:
    def __init__(self, text: str, source: str, root: KeyPath = ()) -> None:
        self.source = source
        self.lines: dict[KeyPath, int] = {}
        self.faults: list[tuple[KeyPath, str]] = []  # These faults leave the rest readable.
        self._values = 0
        try:
            node = yaml.compose(text, _Loader)
        except yaml.MarkedYAMLError as error:
            raise InputError(_syntax_message(error, text, source)) from None
        except yaml.YAMLError as error:
            raise InputError(f"{source}: not a YAML text file: {error}") from None
        self.data: Any = None if node is None else self._convert(node, root)

    def line_of(self, path: KeyPath) -> int:
        """Return the line of the key or of its nearest parent, or 0 if `--set` gave the key."""
        known = next((path[:n] for n in range(len(path), 0, -1) if path[:n] in self.lines), ())
        return self.lines.get(known, 1)

    def error(self, path: KeyPath, message: str) -> InputError:
        line = self.line_of(path)
        place = f"{self.source}:{line}" if line else "--set"
        key = ".".join(map(str, path))
        return InputError(f"{place}: {key}: {message}" if key else f"{place}: {message}")

    def override(self, assignment: str) -> None:
        """Apply `a.b.c=value`, where the value is YAML."""
        key, equals, text = assignment.partition("=")
        path = tuple(key.strip().split("."))
        if not equals or not all(path):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as budget.cost=200")
        parent = self.data
        for depth, part in enumerate(path, 1):
            if depth == len(path) or part not in parent:
                self.lines = {p: n for p, n in self.lines.items() if p[:depth] != path[:depth]}
                self.lines[path[:depth]] = 0
            if depth == len(path):
                value = Document(text, f"--set {key}", path)
                parent[part], self.faults = value.data, self.faults + value.faults
                return
            if parent.get(part) is None:
                parent[part] = {}
            elif path[:depth] == ("benchmark",) and isinstance(parent[part], str):
                parent[part] = {"name": parent[part]}
            elif not isinstance(parent[part], dict):
                raise InputError(f"--set {assignment}: {part} has no keys; set it as a whole")
            parent = parent[part]

    def _convert(self, node: yaml.Node, path: KeyPath) -> Any:
        self.lines.setdefault(path, node.start_mark.line + 1)
        self._values += 1
        if self._values > limits.YAML_VALUES or len(path) > limits.YAML_DEPTH:
            raise self.error(
                path[:1],
                f"with its aliases expanded, the file passes the limit of {limits.YAML_VALUES} "
                f"values or {limits.YAML_DEPTH} levels",
            )
        if "python/" in node.tag or node.tag.startswith("!"):
            raise self.error(path, f"the tag {node.tag} is not supported; write the plain value")
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*path, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        assert isinstance(node, yaml.ScalarNode)
        return node.value if node.style or node.tag == _TEXT_TAG else _scalar(node.value, path)

    def _mapping(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, Any]:
        written: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.error(path, "a value that starts with {{ needs quotes around it")
            key, first_line = key_node.value, self.lines.get((*path, key_node.value))
            self.lines[*path, key] = key_node.start_mark.line + 1
            if key in written:
                self.faults.append(
                    ((*path, key), f"given twice, first on line {first_line}; keep one")
                )
                continue
            if key != "<<":
                written[key] = self._convert(value_node, (*path, key))
                continue
            bases = value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]
            for base in bases:
                if (
                    not isinstance(base, yaml.MappingNode)
                    or base.end_mark.index > key_node.start_mark.index > base.start_mark.index
                ):
                    raise self.error((*path, key), "only another mapping can be merged")
                merged = self._convert(base, path) | merged
        return merged | written


def _scalar(text: str, path: KeyPath) -> Any:
    in_oracle = len(path) > 2 and path[0] == "oracles"
    is_listed_output = in_oracle and path[2] == "outputs" and len(path) <= 4
    if text and (path == ("name",) or is_listed_output or (in_oracle and path[2] in _TEXT_KEYS)):
        return text
    if text and path[:1] in (("objectives",), ("constraints",)) and path[2:3] == ("cases",):
        return text
    if text and path[:1] == ("groups",) and path[2:3] == ("of",):
        return text
    if in_oracle and path[2:3] == ("slurm",) and path[3:] and text.lower() not in _WORDS:
        return text  # An account 0123 is not 123.
    is_choice = path[:1] == ("cases",) or (
        path[:1] == ("variables",) and path[2:3] in (("choices",), ("otherwise",))
    )
    is_choice |= path[:2] in (("initial", "baseline"), ("initial", "try"))
    if is_choice and (re.match(r"0\d", text) or text.lower() in ("null", "~")):
        return text  # A NACA 0012 is not 12.
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)


def _syntax_message(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    mark = error.problem_mark or error.context_mark
    line = mark.line if mark else 0
    content = "".join(text.split("\n")[line : line + 1])
    remedy = "check the indentation, brackets and quotes"
    if "\t" in content:
        remedy = "use spaces, not tabs"
    elif "\N{NO-BREAK SPACE}" in text:
        remedy = "the file holds no-break spaces; replace them with plain ones"
    elif "{{" in content:
        remedy = "put quotes around text that holds {{ }}"
    elif "escape" in str(error.problem):
        remedy = "put a regex in single quotes"
    elif "limit" in str(error.problem):
        remedy = "flatten it"
    begun = error.context_mark
    context = f" ({error.context}, from line {begun.line + 1})" if begun else ""
    return f"{source}:{line + 1}: {error.problem}{context}; {remedy}"
