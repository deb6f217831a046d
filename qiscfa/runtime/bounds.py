"""Keep a learned value within its bounds, under any optimizer."""

from typing import Any

import torch
from torch import Tensor, nn

from qiscfa.runtime.torch_private import has_values

_LEAST_ROUNDING = 1e-6  # A float64 tensor may hold what was computed in float32.


def lies_within(values: Tensor, low: float, high: float) -> Tensor:
    """Which values lie within the bounds, or beyond them by no more than a rounding error."""
    slack = max(2 * torch.finfo(values.dtype).eps, _LEAST_ROUNDING)
    return (values.detach() - values.detach().clamp(low, high)).abs() <= slack


def without_rounding_errors(values: Tensor, low: float, high: float) -> Tensor:
    """Move values that rounding took past a bound onto it, and leave their gradients whole.

    What an optimizer may hold is returned as it is, since a stage clamps that at each use.
    """
    is_held = isinstance(values, nn.Parameter) or (values.requires_grad and values.is_leaf)
    if is_held or not has_values(values):
        return values
    correction = values.detach().clamp(low, high) - values.detach()
    return values + correction if correction.any() else values


def clamp_with_gradient(values: Tensor, low: float, high: float) -> Tensor:
    """Clamp, but keep the gradients that lead back inside.

    With a plain clamp, a value that an optimizer step pushed past a bound would stay there.
    """
    function = _Confine if torch.compiler.is_compiling() else _ConfineWithTangent
    return function.apply(values, low, high)


class _Confine(torch.autograd.Function):
    @staticmethod
    def forward(values: Tensor, low: float, high: float) -> Tensor:
        return values.clamp(low, high)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        # Not a saved tensor, so that an atom handed to another camera serves many backward passes.
        ctx.excess = inputs[0].detach() - output.detach()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return grad.masked_fill(ctx.excess * grad < 0, 0), None, None


class _ConfineWithTangent(_Confine):
    """`torch.compile` cannot trace a function that has these rules."""

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return tangent.masked_fill(ctx.excess != 0, 0)

    @staticmethod
    def vmap(_: Any, dims: tuple[Any, ...], *arguments: Any) -> tuple[Tensor, int]:
        return clamp_with_gradient(*arguments), dims[0]
