"""A mosaic that learns which filter of a palette lies on each pixel.

The annealed softmax is that of A. Chakrabarti, "Learning Sensor Multiplexing Design through
Back-propagation", NeurIPS 2016.
"""

import re
from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from qiscfa.atoms.letters import FILTERS
from qiscfa.atoms.loading import AtomLike
from qiscfa.capture.mosaic import Mosaic
from qiscfa.errors import InputError, check_integer, check_number, warn_input
from qiscfa.runtime.read_only import read_only
from qiscfa.runtime.stage import Stage
from qiscfa.runtime.tensor_cache import TensorCache

_START_DEVIATION = 0.1  # Of the logits: every pixel starts as a nearly even mix.
_LAST_TEMPERATURE = 0.05
_SOFT_PART = 0.9  # Of a training's steps.
_DECIDED_SHARE = 0.9
_NOT_ASSIGNABLE = (
    "a PaletteMosaic's filters follow from its logits, and cannot be assigned; edit mosaic.logits, "
    "or make a new camera with the atom"
)


class FilterChoice(Stage):
    """Each pixel's `logits` (K, M, N) for K filters. Several mosaics may share one choice."""

    temperature: Tensor
    palette_codes: Tensor

    def __init__(self, logits: Tensor, palette: str) -> None:
        super().__init__()
        codes = torch.tensor(list(palette.encode()), dtype=torch.uint8, device=logits.device)
        self.register_buffer("palette_codes", codes)
        self.logits = nn.Parameter(logits)
        # As a buffer it is in the state dict, and a compiled graph reads it as an input.
        self.register_buffer("temperature", logits.new_ones(()))
        self._memo = TensorCache()

    def shares(self) -> Tensor:
        """Each filter's share of each pixel, (K, M, N)."""
        return self._memo.get(self._derive_shares, (self.logits, self.temperature), self.training)

    def _derive_shares(self) -> Tensor:
        is_soft = (self.temperature > 0) & self.training
        soft = (self.logits / torch.where(is_soft, self.temperature, 1)).softmax(0)
        hard = torch.zeros_like(soft).scatter(0, self.logits.argmax(0, keepdim=True), 1)
        # Hard filters leave the logits in the graph with a gradient of 0, as DDP needs.
        return torch.where(is_soft, soft, hard)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        """Logits for other letters would load without complaint, and mean other filters."""
        both = state.get(f"{prefix}palette_codes", self.palette_codes), self.palette_codes
        if not any(codes.is_meta for codes in both):
            stored, own = (bytes(codes.tolist()).decode() for codes in both)
            if stored != own:
                raise InputError(
                    f"this state was learned with the palette {stored}, not {own}; load it into "
                    f'a PaletteMosaic("{stored}")'
                )
        super()._load_from_state_dict(state, prefix, *rest)


class PaletteMosaic(Mosaic):
    """A color filter array that learns which filter of a palette lies on each pixel.

    In training, a pixel mixes the filters in the shares `softmax(logits / temperature)`. Call
    `anneal` before each step, and the mix becomes a choice. At a temperature of 0, and after
    `eval()`, each pixel has the one filter of its largest logit.

    Args:
        palette: The letters of the filters to choose from. They are ideal filters among R, G, B,
            C, M, Y and W, or a datasheet's dyes in a camera from `Camera.from_datasheet`.
        size: The atom's rows and columns, or one number for both.
        generator: The source of the random start, in place of torch's global generator.

    >>> mosaic = PaletteMosaic("RGBW", size=(2, 3))
    >>> mosaic.anneal(step=99, steps=100)
    >>> mosaic.temperature, mosaic.atom.unique().tolist(), len(mosaic.letters.split("/"))
    (0.0, [0.0, 1.0], 2)
    """

    _ideal_filters: Tensor | None
    _bounds: ClassVar = {}
    _saved: ClassVar = ()

    def __init__(
        self,
        palette: str = "RGBCMYW",
        size: int | Sequence[int] = (4, 4),
        *,
        generator: torch.Generator | None = None,
    ) -> None:
        palette = _check_palette(palette)
        shape, device = (len(palette), *_check_size(size)), getattr(generator, "device", None)
        logits = _START_DEVIATION * torch.randn(shape, generator=generator, device=device)
        self._start(palette, FilterChoice(logits, palette))
        is_ideal = set(palette) <= set(FILTERS)
        filters = logits.new_tensor([FILTERS[letter] for letter in palette]) if is_ideal else None
        self.register_buffer("_ideal_filters", filters, persistent=False)

    def _start(self, palette: str, choice: FilterChoice) -> None:
        """In place of `Mosaic.__init__`, which would hold an atom."""
        Stage.__init__(self)
        self._letters, self.choice = palette, choice
        self._memo, self._weights = TensorCache(2), TensorCache(2)

    @property
    def palette(self) -> str:
        """The letters of the filters, in the order of the logits."""
        return self._letters

    @property
    def logits(self) -> nn.Parameter:
        """The parameter (K, M, N): each pixel's preference for each of the K filters."""
        return self.choice.logits

    @property
    def letters(self) -> str:
        """The layout, such as "RW/WB": the filter of the largest logit at each pixel."""
        layout = self.logits.argmax(0).tolist()
        rows = ["".join(self.palette[index] for index in row) for row in layout]
        return "/".join(rows) + "/" * (len(rows) == 1)

    @property
    def temperature(self) -> float:
        """It starts at 1, and 0 gives hard filters. Assign to it for a schedule of your own."""
        return self.choice.temperature.item()

    @temperature.setter
    def temperature(self, value: float) -> None:
        self.choice.temperature.fill_(check_number("temperature", value))

    def anneal(self, step: int, steps: int) -> None:
        """Set the temperature for one step of a training.

        It falls geometrically from 1 to 0.05 over nine tenths of the steps. For the last tenth it
        is 0, so that whatever else learns can adapt to the hard filters.

        Args:
            step: The step that comes next, counted from 0.
            steps: The number of steps in the whole training.
        """
        step, steps = check_integer("step", step, 0), check_integer("steps", steps, 1)
        soft_steps = int(_SOFT_PART * steps)
        self.temperature = _LAST_TEMPERATURE ** (step / soft_steps) if step < soft_steps else 0

    @property
    def transmittance(self) -> Tensor:
        """The filters (3, M, N) at this temperature. Under a datasheet, the dyes' shares."""
        return self._transmittance(self.choice.shares())

    @transmittance.setter
    def transmittance(self, values: Tensor) -> None:
        raise InputError(_NOT_ASSIGNABLE)

    @property
    def atom(self) -> Tensor:
        """The filters in use (3, M, N), which are mixes until they are hard."""
        filters = self._filters().clone()
        return read_only(filters, _NOT_ASSIGNABLE, includes_dyes=self.works_in_linear_light)

    @atom.setter
    def atom(self, atom: AtomLike) -> None:
        raise InputError(_NOT_ASSIGNABLE)

    def _transmittance(self, shares: Tensor) -> Tensor:
        if (filters := self._ideal_filters) is None:
            raise InputError(
                f"the palette {self.palette} has letters other than {' '.join(FILTERS)}; give it "
                "to Camera.from_datasheet, with a datasheet that has those dyes"
            )

        def mix() -> Tensor:  # Rounding can take a sum of shares above 1.
            return (filters[:, :, None, None] * shares[:, None]).sum(0).clamp(max=1)

        return self._weights.get(mix, (shares, filters), None)

    def _chosen_letters(self) -> str:
        """The layout to store. A warning says so if the pictures were taken through another."""
        if self.temperature > 0:
            shares = (self.logits.detach() / self.temperature).softmax(0)
            if shares.amax(0).min() < _DECIDED_SHARE:
                warn_input(
                    "some pixels still mix their filters, and only the leading one is stored; call "
                    "mosaic.anneal(step, steps) before each step of the training"
                )
        return self.letters

    def extra_repr(self) -> str:
        return f"palette={self.palette}, size={tuple(self.logits.shape[1:])}"


def _check_palette(palette: Any) -> str:
    letters = "".join(palette.upper().split()) if isinstance(palette, str) else ""
    if not re.fullmatch("[A-Z]{3,}", letters) or len(set(letters)) < len(letters):
        raise InputError(
            f'a palette is three or more different letters, such as "RGBW"; got {palette!r}'
        )
    return letters


def _check_size(size: Any) -> tuple[int, int]:
    sides = size if isinstance(size, Sequence) else (size, size)
    if len(sides) != 2:
        raise InputError(f"size is the rows and the columns, such as (4, 4); got {size!r}")
    rows, columns = (check_integer("size", side, 1) for side in sides)
    if rows * columns < 3:
        raise InputError(f"color needs an atom of at least three pixels, got {rows}x{columns}")
    return rows, columns
