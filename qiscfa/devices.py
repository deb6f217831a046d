"""Choose the device that a command runs on."""

import torch

from qiscfa.errors import InputError


def choose_device(name: str | torch.device | None = None) -> torch.device:
    """The named device if it is there; by default CUDA where present, else the CPU."""
    if name is None or name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name.lower() if isinstance(name, str) else name)
    except RuntimeError:
        device = None
    if device is None or device.type not in ("cpu", "cuda"):
        raise InputError(f"unknown device {name!r}; use cpu, cuda or cuda:N")
    found = torch.cuda.device_count() if device.type == "cuda" else None
    if found is not None and (device.index or 0) >= found:
        raise InputError(f"device {device} is not available: torch finds {found} CUDA GPUs")
    return device
