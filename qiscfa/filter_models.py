"""What lies before a camera's sensor: ideal filters, or a datasheet's dyes, lens and light.

Like `presets`, this module loads no torch when it is imported.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from qiscfa.errors import InputError

if TYPE_CHECKING:
    from torch import Tensor

    from qiscfa.atoms.files import AtomRecord
    from qiscfa.atoms.loading import AtomLike
    from qiscfa.capture.mosaic import Mosaic
    from qiscfa.datasheets.dyes import Dyes
    from qiscfa.presets import Settings


class FilterModel(Protocol):
    """The part of `Settings` that differs between a preset and a datasheet."""

    @property
    def works_in_linear_light(self) -> bool:
        """Whether scenes must be linear, so that pictures are encoded before they are scored."""

    @property
    def lux(self) -> float | None:
        """The light on the scene, unless a gain stands for it."""

    @property
    def gain_per_lux(self) -> float | None:
        """The sensor's gain at one lux, if it is known."""

    @property
    def frame_s(self) -> float | None:
        """The seconds from one frame to the next, if they are known."""

    @property
    def chooses_gate(self) -> bool:
        """Whether each camera shortens its gate to the best one for its CFA."""

    def dyes(self) -> Dyes | None: ...

    def camera_arguments(
        self, atom: AtomLike | Mosaic, arguments: dict[str, Any]
    ) -> tuple[AtomLike | Mosaic, dict[str, Any]]:
        """The arguments of `Camera`, from those that would give ideal filters and a box blur."""

    def record(self, cfa: AtomLike) -> AtomRecord:
        """A CFA as these filters read it. Letters name a datasheet's curves."""

    def rgb_weights(self, record: AtomRecord) -> Tensor:
        """What each of the CFA's filters takes from the scene's red, green and blue."""

    def record_keys(self, record: AtomRecord) -> dict[str, Any]:
        """What a JSON file must add to the CFA's values: its `letters`, and whether it `mixes`."""

    def qualified(self, cfa: str) -> str:
        """A CFA's name in a message whose cause may be the filters."""

    def with_rgb_weights(self) -> FilterModel:
        """The same model, for atoms that are `rgb_weights` already."""

    def with_fixed_gate(self) -> FilterModel:
        """The same model, for settings whose gate has been chosen."""

    def modeled_psf(self) -> Tensor | None:
        """What a demosaicker is told of the lens, unless the settings' box blur applies."""

    def brighter(self, factor: float) -> FilterModel: ...

    def at_lux(self, settings: Settings, lux: float) -> Settings: ...

    def is_overexposed(self, settings: Settings) -> bool:
        """Whether the model's own light fills a clear pixel that looks at white."""

    def files(self) -> list[Path]:
        """Those that the model may have read."""

    def to_json(self, settings: Settings) -> dict[str, Any]: ...

    def describe(self, settings: Settings) -> str: ...


@dataclass(frozen=True)
class IdealFilters:
    """Filters that pass the scene's own primaries, behind a box blur."""

    works_in_linear_light = False
    lux = None
    gain_per_lux = None
    frame_s = None
    chooses_gate = False

    def dyes(self) -> None:
        return None

    def camera_arguments(
        self, atom: AtomLike | Mosaic, arguments: dict[str, Any]
    ) -> tuple[AtomLike | Mosaic, dict[str, Any]]:
        return atom, arguments

    def record(self, cfa: AtomLike) -> AtomRecord:
        from qiscfa.atoms import checks, files, loading

        if not isinstance(cfa, str | os.PathLike):
            return files.AtomRecord(checks.check_atom(cfa).detach().cpu(), "a tensor")
        record = loading.find_atom(cfa)
        files.note_stand_ins(record, cfa)
        return record

    def rgb_weights(self, record: AtomRecord) -> Tensor:
        return record.atom

    def record_keys(self, record: AtomRecord) -> dict[str, Any]:
        return {}

    def qualified(self, cfa: str) -> str:
        return cfa

    def with_rgb_weights(self) -> IdealFilters:
        return self

    def with_fixed_gate(self) -> IdealFilters:
        return self

    def modeled_psf(self) -> None:
        return None

    def brighter(self, factor: float) -> IdealFilters:
        return self

    def at_lux(self, settings: Settings, lux: float) -> Settings:
        raise InputError("--sweep-lux needs a --datasheet; a preset has --sweep-gain")

    def is_overexposed(self, settings: Settings) -> bool:
        return False

    def files(self) -> list[Path]:
        return []

    def to_json(self, settings: Settings) -> dict[str, Any]:
        return {}

    def describe(self, settings: Settings) -> str:
        leakage = "measured"
        if not settings.has_kernels:
            leakage = ",".join(f"{share:g}" for share in settings.crosstalk)
        values = settings.to_json() | {"crosstalk": leakage}
        values |= {key: float(f"{v:.4g}") for key, v in values.items() if isinstance(v, float)}
        return ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in values.items())
