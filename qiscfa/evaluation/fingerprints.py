"""Fingerprint a user's method or metric.

A fingerprint covers bytecode without comments or line numbers, and the values, functions and
classes that it refers to. Libraries count by name alone. Nothing in it depends on the process.
"""

import dis
import functools
import hashlib
import inspect
import os
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from qiscfa.evaluation.user_errors import FRAMEWORKS, INSTALLED

_LIBRARIES = frozenset({"qiscfa", "torch", "numpy", *sys.stdlib_module_names})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, torch.dtype, os.PathLike)
_MODULE_INTERNALS = frozenset(vars(nn.Module())) - {"_parameters", "_buffers", "_modules"}
_CALLED_TO_SCORE = ("forward", "reconstruct", "__call__")
_MUTATORS = ("append", "extend", "add", "update", "setdefault", "pop")


def fingerprints(subject: object) -> dict[str, str]:
    """Digests of the "weights", which are all its tensors, and of the "code" with its settings."""
    walk = _Walk(subject)
    return {"weights": walk.weights.hexdigest(), "code": walk.code.hexdigest()}


def _module_name(value: object) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    is_code = isinstance(value, type) or inspect.isroutine(value)
    return getattr(value if is_code else type(value), "__module__", None) or ""


def _package(value: object) -> str:
    return _module_name(value).partition(".")[0]


class _Walk:
    """Feeds two digests with all that a method or metric consists of."""

    def __init__(self, subject: object) -> None:
        self.weights, self.code = (hashlib.blake2b(digest_size=6) for _ in range(2))
        self._own_package = _package(subject)
        self._seen: dict[int, object] = {}  # It holds the objects, so that no id is used twice.
        # What the code changes as it runs, such as a counter or a cache, is no part of it.
        self._assigned: set[str] = set()
        self._filled: set[str] = set()
        self._add(subject)

    def _is_library(self, value: object) -> bool:
        package = _package(value)
        file = getattr(sys.modules.get(_module_name(value)), "__file__", None)
        if file is None:
            return package in _LIBRARIES
        if package in ("qiscfa", "torch"):
            return True
        return file.startswith(INSTALLED) and (
            package in _LIBRARIES or package != self._own_package
        )

    def _write(self, *words: object) -> None:
        self.code.update(repr(words).encode(errors="backslashreplace"))

    def _add(self, value: Any) -> None:
        if isinstance(value, _PLAIN):
            self._write(value)
        elif isinstance(value, Tensor | np.ndarray | np.generic):
            self._add_array(value)
        elif isinstance(value, tuple):
            self._write(len(value))
            for item in value:
                self._add(item)
        elif isinstance(value, set | frozenset):
            self._write(sorted(repr(item) for item in value if isinstance(item, _PLAIN)))
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            self._add_object(value)

    def _add_array(self, value: Any) -> None:
        if isinstance(value, Tensor):
            if nn.parameter.is_lazy(value):
                return
            value = value.detach().cpu().to_dense()
            value = (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)
        if not value.dtype.hasobject:
            self.weights.update(f"{value.dtype} {value.shape}".encode() + value.tobytes())

    def _add_object(self, value: Any) -> None:
        if isinstance(value, list):
            self._add(tuple(value))
        elif isinstance(value, Mapping):
            self._add(tuple(value.items()))
        elif isinstance(value, functools.partial):
            self._add((value.func, value.args, value.keywords))
        elif isinstance(value, MethodType):
            self._add((value.__self__, value.__func__))
        elif isinstance(value, property | functools.cached_property):
            self._add(value.fget if isinstance(value, property) else value.func)
        elif isinstance(value, torch.jit.ScriptModule | torch.jit.ScriptFunction):
            parts = value.modules() if isinstance(value, nn.Module) else [value]
            self._write(*(getattr(part, "code", None) for part in parts))
            self._add(value.state_dict() if isinstance(value, nn.Module) else None)
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, ModuleType):
            self._write(value.__name__)
        elif inspect.getattr_static(value, "__wrapped__", None) is not None:
            self._add(value.__wrapped__)
        elif inspect.isroutine(value):
            self._write(getattr(value, "__name__", None))
        else:
            self._add_instance(value)

    def _add_instance(self, value: Any) -> None:
        self._add(type(value))
        is_library = self._is_library(value)
        holds_settings = isinstance(value, nn.Module) or type(value).__name__.endswith("Namespace")
        if is_library and not holds_settings:
            return  # Such as a logger or an open file.
        attributes = {
            name: item
            for name, item in sorted(getattr(value, "__dict__", {}).items())
            if name not in _MODULE_INTERNALS
            and not (is_library and name.startswith("_") and name not in vars(nn.Module()))
        }
        self._add_named(attributes)
        if isinstance(value, nn.Module):  # Without their keys, which count up within a process.
            hooks = (vars(value)[name] for name in ("_forward_pre_hooks", "_forward_hooks"))
            self._add(tuple(hook for by_key in hooks for hook in by_key.values()))

    def _add_class(self, kind: type) -> None:
        if self._is_library(kind):
            self._write(kind.__name__)
            return
        members = {
            name: member
            for name, member in sorted(vars(kind).items())
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
        }
        for member in members.values():
            if isinstance(member, FunctionType):
                self._note_state(member.__code__)
        self._add_named(members)
        self._add(kind.__bases__)

    def _add_function(self, function: FunctionType) -> None:
        if hasattr(function, "__wrapped__"):  # A decorator, such as torch.no_grad.
            self._add(function.__wrapped__)
        if self._is_library(function) or function.__code__.co_filename.startswith(FRAMEWORKS):
            self._write(function.__name__)
            return
        self._note_state(function.__code__)
        steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
        for step in steps:
            self._write(step.opname)
            if not isinstance(step.argval, CodeType):
                self._add(step.argval)
        self._add((function.__defaults__, function.__kwdefaults__))

        loaded = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
        outer = {n: function.__globals__[n] for n in loaded if n in function.__globals__}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            try:
                outer[name] = cell.cell_contents
            except ValueError:  # The variable has no value yet.
                continue
        self._add_named(outer)
        used = [step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")]
        for module in outer.values():
            if isinstance(module, ModuleType) and not self._is_library(module):
                self._add_named({name: vars(module)[name] for name in used if name in vars(module)})

    def _add_named(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            is_filled = name in self._filled and isinstance(value, list | dict | set)
            if name not in self._assigned and not is_filled:
                self._write(name)
                self._add(value)

    def _note_state(self, outermost: CodeType) -> None:
        for code in _nested(outermost):
            steps = list(dis.get_instructions(code))
            for step in steps:
                is_outer = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
                is_attribute = step.opname == "STORE_ATTR" and code.co_name in _CALLED_TO_SCORE
                if step.opname == "STORE_GLOBAL" or is_outer or is_attribute:
                    self._assigned.add(step.argval)
                is_method = step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _MUTATORS
                if (is_method or step.opname == "STORE_SUBSCR") and code.co_name != "__init__":
                    # The names that start where this expression does: `self` and `seen` in
                    # `self.seen.append(x)`.
                    alike = (other.argval for other in steps if _start(other) == _start(step))
                    self._filled |= {name for name in alike if isinstance(name, str)}


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _start(step: dis.Instruction) -> tuple[int | None, int | None] | None:
    return (step.positions.lineno, step.positions.col_offset) if step.positions else None
