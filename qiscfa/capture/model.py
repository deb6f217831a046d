"""What a demosaicker may know about how its readings were made."""

from dataclasses import dataclass, field

from torch import Tensor

from qiscfa.atoms.checks import period, stacked
from qiscfa.capture.crosstalk import site_weights
from qiscfa.capture.sensor import IdealSensor, Sensor


@dataclass(frozen=True, eq=False)
class CaptureModel:
    """The atom, the taps of the blur, the crosstalk kernel and the sensor. It owns none of them."""

    atom: Tensor
    blur: Tensor | None = None
    crosstalk: Tensor | None = None
    sensor: Sensor = field(default_factory=IdealSensor)

    @property
    def period(self) -> tuple[int, int]:
        return period(self.atom)

    @property
    def layers(self) -> int:
        return len(stacked(self.atom))

    def weights(self) -> Tensor:
        """Each reading's weights on the blurred scene around it: float64 (S, 3, M, N, k, k)."""
        return site_weights(stacked(self.atom).double(), self.crosstalk)

    def response(self) -> Tensor:
        """Each reading's response to flat color, the atom after crosstalk: (S, 3, M, N)."""
        return self.weights().sum((-2, -1))
