"""Register operations with torch, and choose who runs each call: numba, Triton or plain torch.

A Triton kernel must first agree with the plain form on a tiny input, on each device. The plain form
takes the place of any kernel that cannot be imported or compiled.
"""

import contextlib
import functools
import importlib
import importlib.util
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from qiscfa.ops.transformed import Bilinear, apply_bilinear, map_over
from qiscfa.runtime.devices import is_out_of_memory
from qiscfa.runtime.torch_private import (
    is_differentiated,
    is_plain_cpu,
    is_transforming,
    outside_transforms,
)

NUMBA, TRITON, PLAIN = "numba", "triton", "plain"
OPERATORS: dict[str, "Operator"] = {}

_LIBRARY = torch.library.Library("qiscfa", "FRAGMENT")
_PACKAGES = {NUMBA: "qiscfa.ops.cpu", TRITON: "qiscfa.ops.cuda"}
_TOLERANCE = 1e-4  # Of the result's largest value.
_MAX_OTHER_DRAWS = 0.002  # A last digit of a logarithm can tip a draw.


def _is_set(variable: str) -> bool:
    return os.environ.get(variable, "").strip().lower() not in ("", "0", "false", "no", "off")


if _is_set("QISCFA_INTERPRET"):
    os.environ["TRITON_INTERPRET"] = "1"  # Triton reads this when it is imported.


def preferred_backend(device: torch.device) -> str:
    """The back end for a device, before any kernel has been checked."""
    if _is_set("QISCFA_PLAIN"):
        return PLAIN
    if device.type == "cpu" and not _is_set("QISCFA_INTERPRET"):
        return PLAIN if _is_set("NUMBA_DISABLE_JIT") else NUMBA
    if device.type == "meta":  # It takes CUDA's route, and runs nothing.
        return TRITON
    if device.type in ("cpu", "cuda") and _has_triton():
        return TRITON
    if device.type == "cuda":
        _warn_of_missing_triton()
    return PLAIN


def is_capturing(like: Tensor) -> bool:
    """Whether a CUDA graph is being recorded, so that the host must not wait for the device."""
    return like.is_cuda and torch.cuda.is_current_stream_capturing()


class Operator:
    """An operation `torch.ops.qiscfa.NAME`, whose first argument is a tensor and result is one.

    `plain` is its form in torch operations, and `shape` makes an empty result. `example` gives
    tiny arguments on the CPU, without drawing from torch's generator. `numba` and `triton` name
    kernels as "module.function". They serve float32, and float64 too if `wide`. An operation that
    is `random` returns draws. Kernels get contiguous tensors, unless they are `strided`. The
    arguments at the places `by_image` share a first dimension with the result.
    """

    def __init__(
        self,
        schema: str,
        *,
        plain: Callable[..., Tensor],
        shape: Callable[..., Tensor],
        example: Callable[[], tuple[Any, ...]],
        numba: str | None = None,
        triton: str | None = None,
        wide: bool = False,
        random: bool = False,
        strided: bool = False,
        by_image: tuple[int, ...] = (0,),
    ) -> None:
        self.name = _LIBRARY.define(schema)
        self.plain, self.example, self.random = plain, example, random
        self.kernels = {NUMBA: numba, TRITON: triton}
        self._laid_out = Tensor.detach if strided else lambda t: t.detach().contiguous()
        self._dtypes = (torch.float32, torch.float64) if wide else (torch.float32,)
        self.faults: dict[torch.device, str | None] = {}
        _LIBRARY.impl(self.name, self._dispatch, "CompositeExplicitAutograd")
        torch.library.register_fake(f"qiscfa::{self.name}", shape, lib=_LIBRARY)
        self._registered = getattr(torch.ops.qiscfa, self.name).default
        self._by_image = by_image
        self._bilinear: Bilinear | None = None
        rule = functools.partial(map_over, self._registered, by_image)
        torch.library.register_vmap(f"qiscfa::{self.name}", rule, lib=_LIBRARY)
        OPERATORS[self.name] = self

    def __call__(self, *arguments: Any) -> Tensor:
        if is_plain_cpu(*(a for a in arguments if isinstance(a, Tensor))):
            return self._dispatch(*arguments)  # torch's dispatcher would only add time.
        if self._bilinear is not None and is_transforming():
            return apply_bilinear(self._bilinear, *arguments)
        return self._registered(*arguments)

    def set_gradient(
        self, backward: Callable[..., Any], save: Callable[..., None], *, bilinear: bool = False
    ) -> None:
        """As for `torch.library.register_autograd`. Only `bilinear` ones serve `torch.func` too."""
        if bilinear:
            self._bilinear = Bilinear(self, self._dispatch, backward, save, self._by_image)
        name = f"qiscfa::{self.name}"
        torch.library.register_autograd(name, backward, setup_context=save, lib=_LIBRARY)

    def serves(self, like: Tensor) -> bool:
        """Whether to call the operator. If not, autograd does better with the plain form itself."""
        if torch.compiler.is_compiling() or type(like) is not Tensor:
            return like.dtype in self._dtypes  # The choice waits until there are values.
        return self.backend(like) != PLAIN

    def backend(self, like: Tensor) -> str:
        """Who runs a call whose first argument is `like`."""
        backend = preferred_backend(like.device)
        if not self.kernels.get(backend) or like.dtype not in self._dtypes:
            return PLAIN
        if like.is_meta:
            return backend
        if backend == TRITON and like.device not in self.faults:
            if is_capturing(like) or torch.compiler.is_compiling():
                return PLAIN
            self._record(like.device, self.check(TRITON, like.device))
        return PLAIN if self.faults.get(like.device) else backend

    def run(self, backend: str, *arguments: Any) -> Tensor:
        """Run one back end, without gradients, checks or a fallback."""
        if backend == PLAIN:
            return self.plain(*arguments).contiguous()
        kernel = _load(_PACKAGES[backend], self.kernels[backend])
        given = [self._laid_out(a) if isinstance(a, Tensor) else a for a in arguments]
        if backend == TRITON:
            return kernel(*given)
        return torch.from_numpy(kernel(*(a.numpy() if isinstance(a, Tensor) else a for a in given)))

    def check(self, backend: str, device: torch.device) -> str | None:
        """What is wrong with a kernel on this device, if anything."""
        with outside_transforms(), torch.no_grad(), torch.device("cpu"):
            given = [a.to(device) if isinstance(a, Tensor) else a for a in self.example()]
            try:
                ours = self.run(backend, *given)
            except Exception as error:  # Compilers and drivers raise all kinds of errors.
                return _describe(error)
            theirs = self.run(PLAIN, *given)
            if (ours.shape, ours.dtype) != (theirs.shape, theirs.dtype):
                return f"it returns {ours.dtype} {tuple(ours.shape)}"
            close = (ours - theirs).abs() <= _TOLERANCE * theirs.abs().max()
            wrong = 1 - close.double().mean().item()
        allowed = _MAX_OTHER_DRAWS if self.random else 0
        return f"{wrong:.1%} of its values differ from plain torch" if wrong > allowed else None

    def disable_kernel(self, device: torch.device, error: Exception) -> None:
        """Use the plain form on this device from now on, because the kernel raised `error`."""
        self._record(device, _describe(error))

    def _dispatch(self, *arguments: Any) -> Tensor:
        backend = self.backend(arguments[0])
        if backend == PLAIN:
            return self.run(PLAIN, *arguments)
        try:
            return self.run(backend, *arguments)
        except Exception as error:  # Any call may import a compiler or compile, which may fail.
            fault = _describe(error)
        result = self.run(PLAIN, *arguments)  # If this fails too, the arguments are to blame.
        device = arguments[0].device
        if all(a.device == device for a in arguments if isinstance(a, Tensor)):
            self._record(device, fault)
        return result

    def _record(self, device: torch.device, fault: str | None) -> None:
        warned = any(each.faults.get(device) for each in OPERATORS.values())
        self.faults[device] = fault
        if fault and not warned:
            warnings.warn(
                f"qiscfa's kernel {self.name!r} failed on {device} ({fault}). Plain torch takes "
                f"the place of any kernel that fails, which is right but slower. {_advice(fault)}",
                RuntimeWarning,
                stacklevel=2,
            )


def is_inference(*arguments: Any) -> bool:
    """Whether nothing compiles, transforms or differentiates a call with these arguments."""
    if torch.compiler.is_compiling() or is_transforming():
        return False
    return not any(is_differentiated(each) for each in arguments if isinstance(each, Tensor))


def run_fused(operator: Operator, *arguments: Any) -> Tensor:
    """Call an operator that has no gradient. Autograd and the compiler get its plain form."""
    if is_inference(*arguments) and operator.serves(arguments[0]):
        return operator(*arguments)
    return operator.plain(*arguments)


@contextlib.contextmanager
def plain_path() -> Iterator[None]:
    """Use no kernel within this block, on any thread."""
    before = os.environ.get("QISCFA_PLAIN")
    os.environ["QISCFA_PLAIN"] = "1"
    try:
        yield
    finally:
        del os.environ["QISCFA_PLAIN"]
        if before is not None:
            os.environ["QISCFA_PLAIN"] = before


def example_tensor(*shape: int) -> Tensor:
    """Irregular float32 values in [0, 1) for an example, the same in every call."""
    return torch.rand(shape, generator=torch.Generator().manual_seed(sum(shape)), dtype=torch.float)


def same_shape(first: Tensor, *_: Any) -> Tensor:
    """The shape rule of an operation on each element."""
    return first.new_empty(first.shape)


def _describe(error: Exception) -> str:
    if is_out_of_memory(error):  # No fault of the kernel's.
        raise error
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[-1] if lines else ''}"


def _advice(fault: str) -> str:
    if "C compiler" in fault or fault.startswith("CalledProcessError"):
        return (
            "Triton needs a C compiler and Python's headers. On Debian or Ubuntu, install them "
            "with `apt install gcc python3-dev`."
        )
    return "`qiscfa doctor` gives a report to send us."


@functools.cache
def _has_triton() -> bool:
    return importlib.util.find_spec("triton") is not None


@functools.cache
def _warn_of_missing_triton() -> None:
    package = "triton-windows" if sys.platform == "win32" else "triton"
    warnings.warn(
        "Triton is not installed, so qiscfa uses this GPU without its kernels, which is right but "
        f"slower. To get them, install the release of `{package}` that matches your torch. "
        "QISCFA_PLAIN=1 silences this warning.",
        RuntimeWarning,
        stacklevel=2,
    )


@functools.cache
def _load(package: str, name: str) -> Callable[..., Any]:
    """Both compilers are slow to import, and a machine needs only one."""
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(f"{package}.{module}"), function)
