"""A `PaletteMosaic` whose letters name a datasheet's dyes."""

from torch import Tensor

from qiscfa.capture.palette import PaletteMosaic
from qiscfa.datasheets.dyes import DyedMosaic, Dyes
from qiscfa.runtime.stage import move


class DyedPaletteMosaic(PaletteMosaic, DyedMosaic):
    """It shares the logits and the temperature of `mosaic`, which other cameras may hold too."""

    def __init__(self, mosaic: PaletteMosaic, dyes: Dyes) -> None:
        dyes.weights(mosaic.palette)  # This refuses a letter that the datasheet lacks.
        move(dyes, mosaic.logits.device)
        self._start(mosaic.palette, mosaic.choice)
        self.dyes, self._mixes = dyes, False

    def _transmittance(self, shares: Tensor) -> Tensor:
        return shares
