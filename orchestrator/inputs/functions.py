"""An oracle that was given as a Python object: how it travels, and how an edit to it is seen."""

import ast
import dis
import hashlib
import linecache
import os
import random
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import psutil

_PLAIN = (type(None), bool, int, float, complex, str, bytes, PurePath)
# A random generator changes with every draw, which is no edit.
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)


def pickled(function: Any) -> bytes:
    """Return the object as it is sent to a worker, with its own module unless that is installed.

    Raises ValueError, which names the part that cannot be sent.
    """
    module = own_module(function)
    is_ours = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    if is_ours:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:  # An object's own methods may raise anything.
        names, culprit = _culprit(function, [], set())
        held = f"it holds {' in '.join(reversed(names))}, a" if names else "it is a"
        raise ValueError(
            f"cannot be sent to a worker: {held} {type(culprit).__name__} ({error}). "
            "Make that inside the function, or in the __init__ of a class"
        ) from None
    finally:
        if is_ours:
            cloudpickle.unregister_pickle_by_value(module)


def contents(function: Any) -> tuple[list[str], set[str]]:
    """Return fingerprints of the object's code and of the values that it holds, and its words.

    The first fingerprint takes the code as bytecode. The second takes its syntax, which is the same
    under any version of Python, and is left out where the source cannot be had. Neither depends on
    the file, the cell or the line at which the object was defined.
    """
    by_bytecode, by_syntax, has_syntax = hashlib.sha256(), hashlib.sha256(), True
    words, seen, pending = set[str](), dict[int, Any](), [("", function)]
    while pending:
        name, item = pending.pop()
        compiled = written = f"{name} {_label(item)}".encode(errors="replace")
        if isinstance(item, str | PurePath):
            words.add(str(item))
        elif isinstance(item, CodeType):
            compiled, written = repr(_bytecode(item)).encode(errors="replace"), _syntax(item)
            has_syntax &= bool(written)
            for code in _nested(item):
                words.update(code.co_names, (c for c in code.co_consts if isinstance(c, str)))
        elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
            compiled = written = compiled + item.tobytes()
        elif not isinstance(item, _PLAIN) and (type(item) is tuple or id(item) not in seen):
            seen[id(item)] = item
            pending += reversed(list(_parts(item)))
        by_bytecode.update(compiled)
        by_syntax.update(written)
    digests = [by_bytecode, by_syntax] if has_syntax else [by_bytecode]
    return [digest.hexdigest()[:12] for digest in digests], words


def own_module(item: Any) -> ModuleType | None:
    """Return the module that defines the object, or None if that is an installed library."""
    name = getattr(getattr(item, "func", item), "__module__", None) or ""
    module = item if isinstance(item, ModuleType) else sys.modules.get(name)
    return None if not module or _is_installed(module) else module


def _is_installed(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None) or ""
    roots = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    is_built_in = not file and module.__name__ != "__main__"
    return is_built_in or file.startswith(roots) or "-packages" in file


def _is_foreign(item: Any) -> bool:
    """Return whether a function or class is a library's, so that its name says all about it."""
    module = sys.modules.get(getattr(item, "__module__", None) or "")
    if not module or not _is_installed(module):
        return False
    # A library may also wrap the user's function, or make a class on the user's behalf.
    return "<locals>" not in item.__qualname__ and not hasattr(item, "__wrapped__")


def _label(item: Any) -> str:
    if isinstance(item, _PLAIN):
        return repr(str(item) if isinstance(item, PurePath) else item)
    if isinstance(item, np.ndarray):
        return f"{item.dtype} {item.shape}"
    if isinstance(item, list | tuple):
        return f"{type(item).__name__} {len(item)}"
    name = getattr(item, "__name__", None)
    return name if isinstance(name, str) else type(item).__name__


def _parts(item: Any) -> Iterator[tuple[str, Any]]:
    """Yield what an object holds, each part with its name."""
    if isinstance(item, dict | Mapping) and not own_module(type(item)):
        yield from ((f"[{key!r}]", item[key]) for key in sorted(item, key=repr))
    elif type(item) in (list, tuple, set, frozenset):
        ordered = item if isinstance(item, list | tuple) else sorted(item, key=repr)
        yield from (("", value) for value in ordered)
    elif isinstance(item, partial):
        yield from [("", item.func), ("", item.args), *sorted(item.keywords.items())]
    elif isinstance(item, MethodType):
        yield from [("", item.__func__), ("self", item.__self__)]
    elif isinstance(item, property):
        yield "", item.fget
    elif isinstance(item, cached_property):
        yield "", item.func
    elif isinstance(item, np.vectorize):  # It also keeps a cache of its calls.
        yield "", item.pyfunc
    elif isinstance(item, FunctionType):
        yield from () if _is_foreign(item) else _of_function(item)
    elif isinstance(item, type):
        members = {} if _is_foreign(item) else {"": item.__bases__, **vars(item)}
        yield from ((n, v) for n, v in sorted(members.items()) if _is_written(item, n, v))
    elif hasattr(type(item), "__get__") and hasattr(item, "__wrapped__"):
        yield "", item.__wrapped__  # The item is a static method, a class method or a cache.
    elif not isinstance(item, (ModuleType, *_GENERATORS)):
        yield from _state(item)


def _is_written(owner: type, name: str, member: Any) -> bool:
    """Return whether the user wrote this member of a class. Python adds others, by its version."""
    if isinstance(member, FunctionType):
        file = member.__code__.co_filename
        return file != "<string>" or not hasattr(owner, "__dataclass_fields__")
    return not name.startswith(("__", "_abc_"))


def _of_function(function: FunctionType) -> Iterator[tuple[str, Any]]:
    code = function.__code__
    module = sys.modules.get(function.__globals__.get("__name__", ""))
    is_library = bool(module and _is_installed(module))
    yield from [] if is_library else [("", code)]
    yield from [("", function.__defaults__), ("", function.__kwdefaults__)]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is still empty.
            yield name, cell.cell_contents
    codes = [] if is_library else list(_nested(code))
    steps = (step for inner in codes for step in dis.get_instructions(inner))
    loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    for name in sorted(loaded & function.__globals__.keys()):
        yield name, (value := function.__globals__[name])
        if isinstance(value, ModuleType) and own_module(value):
            attributes = {own for inner in codes for own in inner.co_names} & vars(value).keys()
            yield from ((f"{name}.{own}", vars(value)[own]) for own in sorted(attributes))


def _state(item: Any) -> Iterator[tuple[str, Any]]:
    """Yield an object's class and the state that pickling would keep of it."""
    yield "", type(item)
    with suppress(Exception):  # An object that cannot be pickled is known by its class alone.
        if isinstance(item, np.ndarray | np.generic):
            yield "", item.tolist()
        elif hasattr(item, "__array__") and not own_module(type(item)):
            yield "", np.asarray(item.detach() if hasattr(item, "detach") else item)
            yield "", [np.asarray(axis) for axis in getattr(item, "axes", ())]
        elif isinstance(reduced := item.__reduce_ex__(4), tuple):
            _, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
            yield from [("", arguments), ("", list(items or ())), ("", dict(pairs or ()))]
            if not isinstance(state, dict):
                yield "", state
                return
            for name in sorted(state):
                if not isinstance(getattr(type(item), name, None), cached_property):
                    yield name, state[name]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _nested(constant) if isinstance(constant, CodeType) else ()


def _bytecode(item: Any) -> Any:
    if isinstance(item, CodeType):
        arguments = item.co_varnames[: item.co_argcount + item.co_kwonlyargcount]
        return item.co_code, item.co_names, arguments, list(map(_bytecode, item.co_consts))
    return sorted(map(repr, item)) if isinstance(item, frozenset) else item


def _syntax(code: CodeType) -> bytes:
    """Return a function's syntax tree as text, or nothing if its source may not be what it runs."""
    with suppress(OSError):
        if os.stat(code.co_filename).st_mtime > psutil.Process().create_time():
            return b""  # The file may have been saved again since it was imported.
    with suppress(SyntaxError, ValueError):
        found = [
            node
            for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename))))
            if isinstance(node, ast.FunctionDef | ast.Lambda)
            and getattr(node, "name", "<lambda>") == code.co_name
            and [*getattr(node, "decorator_list", ()), node][0].lineno == code.co_firstlineno
        ]
        return repr(_fields(found[0])).encode(errors="replace") if len(found) == 1 else b""
    return b""


def _fields(node: Any) -> Any:
    """Return a syntax tree as plain data, without the empty fields that Python versions add."""
    if isinstance(node, ast.AST):
        filled = ((k, _fields(v)) for k, v in ast.iter_fields(node) if v is not None and v != [])
        return type(node).__name__, list(filled)
    return list(map(_fields, node)) if isinstance(node, list) else node


def _culprit(item: Any, names: list[str], seen: set[int]) -> tuple[list[str], Any]:
    """Return the innermost part that cannot be pickled, and the names that lead to it."""
    seen.add(id(item))
    for name, part in _parts(item):
        try:
            cloudpickle.dumps(part)
        except Exception:
            if id(part) not in seen:
                return _culprit(part, [*names, name] if name else names, seen)
    return names, item
