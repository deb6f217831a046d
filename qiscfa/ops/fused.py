"""Chains of elementwise steps, as one pass over memory on the CPU when no gradient is needed."""

import torch
from torch import Tensor


def _kernel_can_serve(*tensors: Tensor) -> bool:
    return not torch.compiler.is_compiling() and all(
        type(tensor) is Tensor
        and tensor.is_cpu
        and tensor.dtype == torch.float32
        and not tensor.requires_grad
        and not torch._C._functorch.is_functorch_wrapped_tensor(tensor)
        for tensor in tensors
    )


def rate_from_hits(counts: Tensor, frames: int, gain: float) -> Tensor:
    """-log(1 - counts / frames) / gain, where a full count counts as half less."""
    if _kernel_can_serve(counts):
        from qiscfa.ops import fused_cpu  # numba is slow to import, and a GPU never needs it

        flat = counts.contiguous().numpy().reshape(-1)
        return torch.from_numpy(fused_cpu.run_rate(flat, frames, gain).reshape(counts.shape))
    fraction = counts.clamp_max(frames - 0.5).div(-frames)
    return fraction.clamp_min(2**-24 - 1).log1p() / -gain


def clipped_squared_error(image: Tensor, target: Tensor, border: int) -> Tensor:
    """The mean of (clip(image) - target)^2 inside the border, for each image (B, C, H, W)."""
    if _kernel_can_serve(image, target):
        from qiscfa.ops import fused_cpu

        ours, theirs = (tensor.contiguous().numpy() for tensor in (image, target))
        return torch.from_numpy(fused_cpu.run_squared_error(ours, theirs, border))
    inside = (..., slice(border, -border or None), slice(border, -border or None))
    return (image[inside].clamp(0, 1) - target[inside]).square().mean((1, 2, 3))
