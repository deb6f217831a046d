"""A tensor that refuses edits, for a value that is computed anew each time it is read."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from qiscfa.errors import InputError
from qiscfa.runtime.torch_private import is_transforming

_EDITS = ("__setitem__", "__iadd__", "__isub__", "__imul__", "__itruediv__", "__ipow__")
_COPIES = ("__reduce_ex__", "__deepcopy__", "__repr__", "__format__")
_KEEP_MEANING = ("clone", "contiguous", "to", "cpu", "cuda", "float", "double", "clamp", "clip")


def read_only(tensor: Tensor, refusal: str, *, includes_dyes: bool = False) -> Tensor:
    """`tensor`, but editing it or a slice of it in place raises `InputError(refusal)`.

    If it `includes_dyes`, `is_dyed` knows it and its copies, which can be edited.
    """
    if torch.compiler.is_compiling() or is_transforming() or type(tensor) is not Tensor:
        return tensor
    guarded = tensor.as_subclass(_ReadOnly)
    guarded.refusal, guarded.includes_dyes = refusal, includes_dyes
    return guarded


def is_dyed(values: object) -> bool:
    """Whether these are what a datasheet's dyes amount to, which must not be dyed again."""
    return isinstance(values, _ReadOnly) and values.includes_dyes


def as_plain(tensor: Tensor) -> Tensor:
    """The same values and gradients, without the guard."""
    return tensor.as_subclass(Tensor) if isinstance(tensor, _ReadOnly) else tensor


class _ReadOnly(Tensor):
    """Whatever is computed from it is a plain tensor."""

    refusal = ""
    includes_dyes = False

    @classmethod
    def __torch_function__(
        cls, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs, name = kwargs or {}, getattr(func, "__name__", "")
        first = next(iter((*args, *kwargs.values())), None)
        edits = name in _EDITS or (name.endswith("_") and not name.endswith("__"))
        edits = (edits and name != "requires_grad_") or func == Tensor.data.__set__  # type: ignore[attr-defined]
        if refusal := getattr(kwargs.get("out", first if edits else None), "refusal", ""):
            raise InputError(refusal)
        with torch._C.DisableTorchFunctionSubclass():
            if name in _COPIES:
                return func(args[0].detach().as_subclass(Tensor), *args[1:], **kwargs)
            result = func(*args, **kwargs)
        if not isinstance(first, cls):
            return result
        if name == "detach":  # nn.Parameter wants the same class back. The result may be edited.
            detached = result.as_subclass(cls)
            detached.includes_dyes = first.includes_dyes
            return detached
        if name in _KEEP_MEANING and first.includes_dyes and result is not first:
            return read_only(result, "", includes_dyes=True)
        is_slice = name == "__getitem__" and result._is_view()
        is_alias = is_slice or func == Tensor.data.__get__  # type: ignore[attr-defined]
        if is_alias and first.refusal:
            return read_only(result, first.refusal, includes_dyes=first.includes_dyes)
        return result
