"""Labels for what a user names, and the import of code named as FILE.py:NAME or MODULE:NAME."""

import copy
import functools
import importlib
import inspect
import os
import sys
import traceback
import types
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from qiscfa.errors import InputError, nearest_name


def with_labels(given: Any) -> Iterator[tuple[str | None, Any]]:
    """Each item with its label or None, from an item, a dictionary, or a list of either."""
    if isinstance(given, Mapping):
        yield from ((_check_label(label), item) for label, item in given.items())
    elif isinstance(given, list | tuple):
        for part in given:
            yield from with_labels(part)
    else:
        yield _split_label(given) if isinstance(given, str) else (None, given)


def _split_label(text: str) -> tuple[str | None, str]:
    """Read LABEL=ITEM. The label ends at the last `=`, unless that is part of a file's name."""
    starts = [0, *(at + 1 for at, letter in enumerate(text) if letter == "=")]
    start = next((at for at in starts if _names_a_file(text[at:])), starts[-1])
    return (_check_label(text[: start - 1]), text[start:]) if start else (None, text)


def _names_a_file(text: str) -> bool:
    return any(map(os.path.isfile, (text, text.rpartition(":")[0])))


def _check_label(label: Any) -> str:
    if not isinstance(label, str) or not label.strip() or not label.isprintable():
        raise InputError(f"a label must be one line of text, got {label!r}")
    return label


def add_labeled(items: dict[str, Any], label: str, item: Any, kind: str) -> None:
    """An item that is given twice counts once, but two items cannot share a label."""
    held = items.setdefault(label, item)
    if held is not item and not (isinstance(item, str) and held == item):
        raise InputError(f"two {kind} are called {label!r}; give each a label of its own")


def names_code(item: Any) -> bool:
    """Whether it is text that names code. No name of qiscfa's own has a colon or a suffix."""
    return isinstance(item, str) and (":" in item or item.endswith(".py"))


def default_label(item: Any) -> str:
    """The NAME of FILE.py:NAME, or else the name of the function or the class."""
    if isinstance(item, str):
        return item.rpartition(":")[2]
    return str(getattr(item, "__name__", type(item).__name__))


def load_callable(item: Any, label: str) -> Callable[..., Any]:
    """The user's module or function, imported if it is named, and made if it is a class or factory.

    A factory is a function that needs no argument.
    """
    found = _import(item) if names_code(item) else item
    if inspect.isclass(found) or _is_factory(found):
        try:
            found = found()
        except Exception as error:
            raise InputError(
                f"cannot make {label} by calling it without arguments: {_describe(error)}"
            ) from error
    if not callable(found):
        raise InputError(f"{label} must be a module or a function, got {type(found).__name__}")
    return found


def frozen_copy(code: Any, label: str) -> Any:
    """A module's copy on the CPU, in eval mode and without gradients. A function stays as it is."""
    from torch import nn

    if not isinstance(code, nn.Module):
        return code
    # Tensors that were computed, as by `weight_norm`, refuse to be copied with their graph.
    held = (value for module in code.modules() for value in vars(module).values())
    computed = {id(t): t.detach().clone() for t in held if getattr(t, "grad_fn", None) is not None}
    try:
        twin = copy.deepcopy(code, computed)
    except Exception as error:
        raise InputError(
            f"{label} is run as a copy, and copy.deepcopy fails on it: {_describe(error)}"
        ) from error
    twin.cpu().eval()
    for parameter in twin.parameters():
        parameter.requires_grad_(False)
    return twin


def _is_factory(code: Any) -> bool:
    if not (inspect.isfunction(code) or isinstance(code, functools.partial)):
        return False
    parameters = inspect.signature(code).parameters.values()
    return all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in parameters)


def _import(text: str) -> Any:
    place, _, name = text.rpartition(":")
    if not place or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"name your own code as FILE.py:NAME or MODULE:NAME, got {text!r}")
    is_file = place.endswith(".py") or os.path.isfile(place)  # noqa: PTH113 (names may be long)
    if is_file and not os.path.isfile(place):  # noqa: PTH113
        raise InputError(f"cannot import {place}: there is no such file")
    # As when Python runs a script, the code can import what lies beside it.
    folder = str(Path(place).resolve().parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        module = _run_file(Path(place).resolve()) if is_file else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {place}: {_describe(error)}") from error
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        near = nearest_name(name, vars(module))
        advice = f"; did you mean {near!r}?" if near else ""
        raise InputError(f"{place} has no {name!r}{advice}") from None


def _run_file(path: Path) -> types.ModuleType:
    """Run it afresh, since it may have been edited, under a name that hides no other module."""
    module = types.ModuleType(f"user_code_{zlib.crc32(os.fsencode(path)):08x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # `inspect` and `dataclasses` look for it there.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _describe(error: BaseException) -> str:
    """The error in one line, with the place in the user's code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    machinery = (__file__, importlib.__file__, copy.__file__)
    own = [f for f in frames if f.filename not in machinery and not f.filename.startswith("<")]
    place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}{place}"
