"""An oracle that was given as a Python object: how it travels, and how an edit to it is seen."""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle

_DEEPEST = 8


def pickled(function: Any) -> bytes:
    """Raises ValueError that names what it holds and cannot send.

    The function's own module goes with it, unless that is installed.
    """
    module = _own_module(function)
    is_ours = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    if is_ours:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:  # whatever the objects' own methods raise
        names, culprit = _culprit(function, [], set())
        held = f"it holds {' in '.join(reversed(names))}, a" if names else "it is a"
        raise ValueError(
            f"cannot be sent to a worker: {held} {type(culprit).__name__} ({error}). "
            "Make that inside the function, or in the __init__ of a class"
        ) from None
    finally:
        if is_ours:
            cloudpickle.unregister_pickle_by_value(module)


def contents(function: Any) -> tuple[str, set[str]]:
    """A fingerprint of its code and of the values that it holds; and the words in that code.

    Neither depends on the file, the cell or the line at which it was defined.
    """
    digest, words, seen = hashlib.sha256(), set[str](), dict[int, Any]()

    def visit(item: Any, depth: int) -> None:
        if item is None or isinstance(item, bool | int | float | complex | str | bytes):
            digest.update(repr(item).encode(errors="replace"))
            words.update([item] if isinstance(item, str) else [])
            return
        digest.update(str(getattr(item, "__name__", type(item).__name__)).encode())
        if isinstance(item, CodeType):
            digest.update(item.co_code)
            words.update(item.co_names)
        elif hasattr(item, "__array__") and not isinstance(item, type):
            with suppress(Exception):  # its type alone must then do
                array = item.__array__()
                digest.update(
                    repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
                )
            return
        if id(item) not in seen and depth < _DEEPEST:
            seen[id(item)] = item
            for name, part in _parts(item):
                digest.update(name.encode(errors="replace"))
                visit(part, depth + 1)

    visit(function, 0)
    return digest.hexdigest()[:12], words


def _own_module(item: Any) -> ModuleType | None:
    """None if it is installed, as a library's is."""
    module = sys.modules.get(getattr(getattr(item, "func", item), "__module__", None) or "")
    file = getattr(module, "__file__", None) or ""
    roots = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    is_installed = file.startswith(roots) or "-packages" in file
    return (
        module if module and not is_installed and (file or module.__name__ == "__main__") else None
    )


def _parts(item: Any) -> Iterator[tuple[str, Any]]:
    """What it holds, each with its name."""
    if isinstance(item, CodeType):
        yield from (("", constant) for constant in (item.co_consts, item.co_names))
    elif isinstance(item, Mapping):
        yield from ((f"[{key!r}]", value) for key, value in item.items())
    elif isinstance(item, list | tuple | set | frozenset):
        ordered = item if isinstance(item, list | tuple) else sorted(item, key=repr)
        yield from (("", value) for value in ordered)
    elif isinstance(item, partial):
        yield from [("", item.func), ("", item.args), *item.keywords.items()]
    elif isinstance(item, MethodType):
        yield from [("", item.__func__), ("self", item.__self__)]
    elif isinstance(item, staticmethod | classmethod):
        yield "", item.__func__
    elif isinstance(item, ModuleType) or not _own_module(item):
        return
    elif isinstance(item, FunctionType):
        yield from [("", item.__code__), ("", item.__defaults__), ("", item.__kwdefaults__)]
        for name, cell in zip(item.__code__.co_freevars, item.__closure__ or (), strict=True):
            with suppress(ValueError):  # the cell is still empty
                yield name, cell.cell_contents
        yield from (
            (n, item.__globals__[n]) for n in _names(item.__code__) if n in item.__globals__
        )
    else:
        yield "", item.__bases__ if isinstance(item, type) else type(item)
        own = getattr(item, "__dict__", {}).items()
        yield from ((n, v) for n, v in own if not n.startswith("__") or isinstance(v, FunctionType))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in (constant for constant in code.co_consts if isinstance(constant, CodeType)):
        yield from _names(inner)


def _culprit(item: Any, names: list[str], seen: set[int]) -> tuple[list[str], Any]:
    """The innermost part that cannot be pickled, and the names that lead to it."""
    seen.add(id(item))
    for name, part in _parts(item):
        try:
            cloudpickle.dumps(part)
        except Exception:
            if id(part) not in seen:
                return _culprit(part, [*names, name] if name else names, seen)
    return names, item
