"""One formula: parsed under a strict allow-list, and evaluated on whole arrays.

It is data. Python's parser gives the tree, and only the operations listed here ever act on it.
Where any step has no finite result, the formula is NaN: it is undefined there.
"""

import ast
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from orchestrator.campaign.formulas import curves as signals
from orchestrator.errors import suggestion

MAX_LENGTH, MAX_DEPTH = 4000, 200
_MANY = 100


def _round(value: Any, places: Any = 0) -> Any:
    return np.rint(value * 10.0**places) / 10.0**places


def _folded(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: reduce(operation, values)


# Each function is listed with its least and greatest number of arguments.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int, int]] = {
    name: (getattr(np, name), 1, 1)
    for names in ("abs sqrt exp log log10 floor ceil", "sin cos tan asin acos atan tanh")
    for name in names.split()
} | {
    "min": (_folded(np.minimum), 2, _MANY),
    "max": (_folded(np.maximum), 2, _MANY),
    "hypot": (_folded(np.hypot), 2, _MANY),
    "atan2": (np.atan2, 2, 2),
    "round": (_round, 1, 2),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_KEYWORDS = {"if", "else", "and", "or", "not"}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<word>[^\W\d]\w*)(?:\s*\[(?P<case>[^\]]*)\])?"
    r"|(?P<text>\"[^\"]*\"|'[^']*')|(?P<sign>\*\*|[<>=!]=|[-+*/%^<>(),])|(?P<other>\S))"
)
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Expression:
    tree: ast.expr

    @classmethod
    def parse(cls, text: str, known: Collection[str]) -> "Expression":
        """Parse a formula, or raise ValueError with the cause.

        A name may be any word, including Python's keywords.
        """
        if len(text) > MAX_LENGTH:
            raise ValueError(f"longer than the limit of {MAX_LENGTH} characters; split it")
        words: list[str] = []
        source = " ".join(_as_python(text, known, words))
        try:
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(
                f"cannot read {text!r:.80}; check its brackets and operators"
            ) from None
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = words[int(node.id[1:])]
        _check(tree, 0)
        return cls(tree)

    @classmethod
    def of_name(cls, name: str) -> "Expression":
        return cls(ast.Name(name))

    @classmethod
    def call(cls, function: str, name: str) -> "Expression":
        return cls(ast.Call(ast.Name(function), [ast.Name(name)], []))

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(node.id for node in _names(self.tree)))

    def evaluate(self, values: Values, exact: bool = True) -> Any:
        """Evaluate the formula on `values`.

        `exact` keeps binary rounding out of each step, so that floor(0.7 / 0.1) is 7. Draws of a
        model do not need that, and are far quicker without it.
        """
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, values, exact)

    def check_text(self, texts: Mapping[str, Collection[str]]) -> None:
        """Raise ValueError if text is used other than in a valid test for equality.

        `texts` maps each name that is text to its possible values.
        """
        compared = set()
        for node in ast.walk(self.tree):
            sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            named = [side for side in sides if isinstance(side, ast.Name) and side.id in texts]
            quoted = [side for side in sides if _is_text(side)]
            if named and len(named + quoted) == len(sides) == 2 and _tests_equality(node):
                compared |= set(sides)
                for side in quoted:
                    if (value := ast.literal_eval(side)) not in texts[named[0].id]:
                        remedy = suggestion(value, texts[named[0].id])
                        raise ValueError(f"{named[0].id} is never {value!r}; {remedy}")
        for node in [*_names(self.tree), *filter(_is_text, ast.walk(self.tree))]:
            if node not in compared and (not isinstance(node, ast.Name) or node.id in texts):
                raise ValueError(
                    f"{ast.unparse(node)} is text, not a number; compare a choice with text, "
                    "as in material == 'steel', or give each choice a property"
                )

    def is_curve(self, curves: Collection[str]) -> bool:
        """Return whether the formula is a curve, given the names that are curves.

        Raises ValueError if a function gets a number in place of a curve, or the reverse.
        """
        return _is_curve(self.tree, curves)

    def split(self) -> tuple["Expression", dict[str, "Expression"]]:
        """Return the formula with each call of a curve function replaced by a name.

        The calls are returned too, under those names.
        """
        calls: dict[str, Expression] = {}

        class Naming(ast.NodeTransformer):
            def visit_Call(self, node: ast.Call) -> ast.AST:
                if not curve_function(node):
                    return self.generic_visit(node)
                calls[name := str(Expression(node))] = Expression(node)
                return ast.Name(name)

        return Expression(Naming().visit(deepcopy(self.tree))), calls

    def __str__(self) -> str:
        return re.sub(r"(?<![\w.\[=])(\d+)\.0\b", r"\1", ast.unparse(self.tree))

    def is_whole(self, whole: Collection[str]) -> bool:
        """Return whether the formula's form makes it an integer, given the integer names."""
        return _is_whole(self.tree, whole)


def _as_python(text: str, known: Collection[str], words: list[str]) -> Iterator[str]:
    """Yield the formula's tokens as Python, with each word named by its index in `words`."""
    for token in _TOKEN.finditer(text):
        word, is_called = token["word"], text[token.end() :].lstrip().startswith("(")
        if token["other"]:
            raise ValueError(f"{token['other']!r} has no meaning in a formula")
        if token["case"] is not None and (word not in known or is_called):
            raise ValueError(f"unknown name {word!r}; {suggestion(word, known)}")
        if token["number"] or (word == "pi" and word not in known):
            if np.isinf(number := float(token["number"] or np.pi)):
                raise ValueError(f"{token['number']} is too large")
            yield repr(number)
        elif token["text"]:
            yield repr(token["text"][1:-1])
        elif not word or (word in _KEYWORDS and word not in known):
            yield word or token["sign"].replace("^", "**")
        elif word not in (names := _FUNCTIONS | signals.FUNCTIONS if is_called else known):
            kind = "function" if is_called else "name"
            raise ValueError(f"unknown {kind} {word!r}; {suggestion(word, names)}")
        else:
            case = token["case"] and token["case"].strip().strip("'\"")
            words.append(word if case is None else f"{word}[{case}]")
            yield f"_{len(words) - 1}"


def curve_function(node: ast.expr) -> str:
    """Return the name of the curve function that the node calls, or else "".

    `max` and `min` are curve functions only when they have a single argument.
    """
    match node:
        case ast.Call(ast.Name(name), arguments) if name in signals.FUNCTIONS:
            return "" if name in _FUNCTIONS and len(arguments) != 1 else name
    return ""


def _is_curve(node: ast.expr, curves: Collection[str]) -> bool:
    if isinstance(node, ast.Name):
        return node.id in curves
    kinds = [_is_curve(operand, curves) for operand in _operands(node)]
    if not (name := curve_function(node)):
        return any(kinds)
    if not kinds[0] and name in _FUNCTIONS:
        raise ValueError(f"{name} takes 2 or more arguments, or one curve")
    if not kinds[0]:
        raise ValueError(f"{name} takes a curve, and is given a number; name curves under curves")
    if any(kinds[1:]):
        raise ValueError(f"only the first argument of {name} may be a curve")
    return name == "part"


def _operands(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.Name() | ast.Constant(float() | str()):
            return []
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return [left, right]
        case ast.UnaryOp(_, operand):
            return [operand]
        case ast.Compare(left, _, others):
            return [left, *others]
        case ast.BoolOp(_, operands):
            return operands
        case ast.IfExp(test, body, orelse):
            return [test, body, orelse]
        case ast.Call(ast.Name(name), arguments, []) if curve_function(node):
            if len(arguments) != (wanted := signals.FUNCTIONS[name][1]):
                raise ValueError(f"{name} takes {wanted} argument{'s' * (wanted > 1)}")
            match arguments:
                case [_, ast.Constant(float(start)), ast.Constant(float(end))] if start >= end:
                    raise ValueError(
                        f"part goes from {start:g} to {end:g}; give the lower end first"
                    )
            return arguments
        case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
            _, least, most = _FUNCTIONS[name]
            if not least <= len(arguments) <= most:
                count = least if least == most else f"{least} or {'more' if most > 2 else most}"
                raise ValueError(f"{name} takes {count} argument{'s' * (most > 1)}")
            return arguments
    raise ValueError("only arithmetic, comparisons and `a if c else b` may stand in a formula")


def _check(node: ast.expr, depth: int) -> bool:
    """Raise ValueError if the node is not allowed, and return whether it is a constant."""
    if depth > MAX_DEPTH:
        raise ValueError(f"nested deeper than the limit of {MAX_DEPTH} steps; split it")
    constant = [_check(operand, depth + 1) for operand in _operands(node)]
    if isinstance(node, ast.Name) or _is_text(node) or curve_function(node) or not all(constant):
        return False
    if np.isnan(Expression(node).evaluate({})):
        shown = re.sub(r"\.0\b", "", ast.unparse(node))
        raise ValueError(f"{shown} is too large, or has no value")
    return True


def _evaluate(node: ast.expr, values: Values, exact: bool) -> Any:
    if isinstance(node, ast.Name):
        return values[node.id]
    operands = [_evaluate(operand, values, exact) for operand in _operands(node)]
    if name := curve_function(node):
        found = signals.FUNCTIONS[name][0](*operands)
        return found if name == "part" else np.where(np.isinf(found), np.nan, found)
    if any(isinstance(operand, signals.Signal) for operand in operands):
        return signals.pointwise(lambda met: _step(node, met, exact=False), operands)
    return _step(node, operands, exact)


def _step(node: ast.expr, operands: list[Any], exact: bool) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.IfExp():
            return _where(*operands)
        case ast.BoolOp(ast.And()):
            return reduce(lambda a, b: _where(a, _apply(np.not_equal, b, 0), 0.0), operands)
        case ast.BoolOp():
            return reduce(lambda a, b: _where(a, 1.0, _apply(np.not_equal, b, 0)), operands)
        case ast.Compare(_, ops):
            tests = map(_apply, [_OPERATORS[type(op)] for op in ops], operands, operands[1:])
            return reduce(lambda a, b: _where(a, b, 0.0), tests)
        case ast.BinOp(op=op) if exact:
            return _in_decimals(op, _apply(_OPERATORS[type(op)], *operands), *operands)
        case ast.BinOp(op=op) | ast.UnaryOp(op=op):
            return _apply(_OPERATORS[type(op)], *operands)
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    return _apply(_FUNCTIONS[node.func.id][0], *operands)


def _apply(operation: Callable[..., Any], *operands: Any) -> Any:
    result = np.asarray(operation(*operands), dtype=float)
    undefined = np.isinf(result)
    # A comparison, or a power of 1, would give a number for an undefined operand.
    if operation not in (np.add, np.subtract, np.multiply, np.divide):
        for operand in operands:
            undefined = undefined | (operand != operand)
    return np.where(undefined, np.nan, result) if undefined.any() else result


def _in_decimals(op: ast.operator, result: Any, left: Any, right: Any) -> Any:
    """Round a result to 15 digits of itself or, where digits cancel, of the larger operand."""
    size = np.abs(result)
    if isinstance(op, ast.Add | ast.Sub | ast.Mod):
        size = np.maximum(
            size,
            np.abs(left) if isinstance(op, ast.Mod) else np.maximum(np.abs(left), np.abs(right)),
        )
    scale = 10.0 ** (14 - np.floor(np.log10(size)))
    result = np.where((scale > 1) & (scale < 1e300), np.rint(result * scale) / scale, result)
    return np.where(result == right, 0.0, result) if isinstance(op, ast.Mod) else result


def _where(test: Any, body: Any, orelse: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, body, orelse))


def _names(node: ast.expr) -> Iterator[ast.Name]:
    if isinstance(node, ast.Name):
        yield node
    for operand in _operands(node):
        yield from _names(operand)


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _tests_equality(node: ast.AST) -> bool:
    return isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq)


def _is_whole(node: ast.expr, whole: Collection[str]) -> bool:
    match node:
        case ast.Name(name):
            return name in whole
        case ast.Constant(value):
            return isinstance(value, float) and value.is_integer()
        case ast.Compare() | ast.BoolOp() | ast.Call(ast.Name("floor" | "ceil" | "round"), [_]):
            return True
        case ast.IfExp(_, body, orelse):
            return _is_whole(body, whole) and _is_whole(orelse, whole)
        case ast.BinOp(left, ast.Pow(), ast.Constant() as power):
            return _is_whole(left, whole) and _is_whole(power, whole)
        case ast.BinOp(op=ast.Div() | ast.Pow()):
            return False
        case ast.Call(ast.Name(name)) if name not in ("abs", "min", "max") or curve_function(node):
            return False
    return all(_is_whole(operand, whole) for operand in _operands(node))
