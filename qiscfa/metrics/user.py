"""A user's own metric."""

from collections.abc import Callable
from typing import Any, Self

from torch import Tensor, nn

from qiscfa.errors import InputError
from qiscfa.runtime.user_code import frozen_copy


class UserMetric(str):
    """A metric's name that carries its `function`, so that it goes wherever names of metrics go.

    `higher_is_better` is the function's attribute of that name, as in torchmetrics, or None.
    """

    function: Callable[[Tensor, Tensor], Any]
    higher_is_better: bool | None

    def __new__(cls, name: str, function: Callable[[Tensor, Tensor], Any]) -> Self:
        metric = super().__new__(cls, name)
        metric.function = frozen_copy(function, name)
        metric.higher_is_better = getattr(function, "higher_is_better", None)
        if not isinstance(metric.higher_is_better, bool | None):
            raise InputError(
                f"higher_is_better of the metric {name} must be True or False, "
                f"got {metric.higher_is_better!r}"
            )
        return metric

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def score(self, images: Tensor, targets: Tensor) -> Tensor:
        """The function's values (B,). It gets copies, since other metrics see the same pictures."""
        if isinstance(self.function, nn.Module):
            self.function.to(images.device)
        values = self.function(images.clone(), targets.clone())
        count = len(images)
        if isinstance(values, Tensor) and values.shape[:1] == (count,) == (values.numel(),):
            return values.reshape(count).to(images.device)
        got = (
            f"shape {tuple(values.shape)}" if isinstance(values, Tensor) else type(values).__name__
        )
        raise InputError(
            f"the metric {self} must return a tensor with one value for each image, of shape "
            f"({count},); got {got}"
        )
