"""A user's own demosaicker, as the commands run it."""

import inspect
from collections.abc import Callable
from typing import Any

from torch import Tensor, nn

from qiscfa.atoms.loading import AtomLike
from qiscfa.capture.model import CaptureModel
from qiscfa.demosaic.base import Demosaicker, check_picture
from qiscfa.errors import InputError
from qiscfa.runtime.user_code import frozen_copy


class UserDemosaicker(Demosaicker):
    """Runs the user's `method`, a module or a function, and checks its pictures."""

    def __init__(self, label: str, method: Callable[..., Any]) -> None:
        super().__init__()
        self.label, self.method = label, method

    def check(self, model: CaptureModel) -> None:
        if isinstance(self.method, Demosaicker):
            self.method.check(model)

    def accepts(self, atom: Tensor) -> bool:
        return not isinstance(self.method, Demosaicker) or self.method.accepts(atom)

    def forward(self, raw: Tensor, model: CaptureModel | AtomLike) -> Tensor:
        if isinstance(self.method, Demosaicker):  # The steps around `reconstruct` must run once.
            return self._checked(self.method(raw.clone(), model), raw)
        return super().forward(raw, model)

    def reconstruct(self, raw: Tensor, model: CaptureModel) -> Tensor:
        weights = self.method.parameters() if isinstance(self.method, nn.Module) else ()
        dtype = next((each.dtype for each in weights if each.is_floating_point()), raw.dtype)
        return self._checked(self.method(raw.to(dtype, copy=True)), raw)

    def _checked(self, image: Any, raw: Tensor) -> Tensor:
        return check_picture(f"the demosaicker {self.label}", image, raw).to(raw.dtype)


def adopt_demosaicker(label: str, method: Callable[..., Any]) -> Demosaicker:
    """A method for one camera, which leaves the user's own module as it is."""
    method = frozen_copy(method, label)
    if isinstance(method, Demosaicker) and method._is_built_in:
        return method
    if isinstance(method, Demosaicker):
        try:
            inspect.signature(method.forward).bind("raw", "model")
        except TypeError:
            raise InputError(
                f"the demosaicker {label} overrides forward, where a Demosaicker defines "
                "reconstruct(self, raw, model); rename it and add the argument model"
            ) from None
    return UserDemosaicker(label, method).eval()
