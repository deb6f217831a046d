"""How images are prepared and scored, apart from the cameras."""

import hashlib
import math
import os
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from torch import Tensor

from qiscfa.burst.motions import parse_motion
from qiscfa.camera import Camera
from qiscfa.color.reflectances import STATE_WHITE, read_reflectances
from qiscfa.colorspace import linear_to_srgb, srgb_to_linear, tone_mapped
from qiscfa.errors import InputError, check_integer, check_name, check_number, warn_input
from qiscfa.files.decoders.decode import count_pixels
from qiscfa.files.decoders.hdr import is_hdr_file
from qiscfa.files.images import (
    ENCODINGS,
    Photograph,
    halved,
    holds_light,
    note_remarks,
    read_photograph,
)
from qiscfa.files.spectral.cubes import SpectralHints, check_band_axis, parse_wavelengths
from qiscfa.files.spectral.find import (
    check_hints_apply,
    find_scenes,
    is_spectral,
    needs_datasheet,
    only_with_datasheet,
)
from qiscfa.files.spectral.tiff_stacks import is_stack
from qiscfa.files.storage import PathLike
from qiscfa.metrics.region import BORDER
from qiscfa.metrics.table import (
    DEFAULT_METRICS,
    ClippedReference,
    DisplayedReference,
    Reference,
    check_metrics,
)
from qiscfa.metrics.user import UserMetric
from qiscfa.runtime import tiles

_SPECTRAL_FLAGS = ("wavelengths", "band_axis", "variable")
_ENCODED = "holds linear light, which is encoded as sRGB here; give --linear to keep it linear"
_IF_BANDS = "if it holds the bands of a spectral scene, give --wavelengths"
_SCORING_ONLY = ("metrics", "border", "seed", "counts_saturated", "against", "motion")


@dataclass(frozen=True)
class ScoringConfig:
    """Under a datasheet, pictures are scored as `displayed`: clipped, and encoded as sRGB.

    Its scenes are linear, and may be spectral. `counts_saturated` adds the share of full pixels.
    Pictures are scored against what the optics pass, unless `against` is "scene". Under a `motion`,
    such as "pan:12", they are aligned bursts.
    """

    metrics: tuple[str, ...] = DEFAULT_METRICS
    border: int = BORDER
    seed: int = 0
    landscape: bool = False
    linear: bool | None = None
    halve: bool = False
    white_level: float | None = None
    displayed: bool = False
    wavelengths: Any = None  # As for `parse_wavelengths`.
    band_axis: int | None = None
    variable: str | None = None
    counts_saturated: bool = False
    encoding: str | None = None
    against: str | None = None
    motion: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "metrics", check_metrics(self.metrics))
        check_integer("border", self.border, 0)
        check_integer("seed", self.seed, 0)
        if self.white_level is not None:
            level = check_number("--white-level", self.white_level, positive=True)
            object.__setattr__(self, "white_level", level)
        if self.displayed and self.linear is not None and not self.linear:
            warn_input(  # Not refused, since False is the default that programs may pass on.
                "linear=False does not apply to a datasheet's camera, which always works in linear "
                "light; if the files already hold linear light, give --encoding linear"
            )
        object.__setattr__(self, "linear", bool(self.linear or self.displayed))
        for name, choices in (("encoding", ENCODINGS), ("against", ("optics", "scene"))):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_name(f"value of --{name}", given, choices))
        if self.motion is not None:
            object.__setattr__(self, "motion", str(parse_motion(self.motion)))
        object.__setattr__(self, "wavelengths", parse_wavelengths(self.wavelengths))
        if self.band_axis is not None:
            object.__setattr__(self, "band_axis", check_band_axis(self.band_axis))
        if self._spectral_flag() and not self.displayed:
            raise InputError(
                f"{self._spectral_flag()} is for spectral scenes, {only_with_datasheet()}"
            )

    @property
    def user_metrics(self) -> list[UserMetric]:
        return [metric for metric in self.metrics if isinstance(metric, UserMetric)]

    @property
    def higher_is_better(self) -> dict[str, bool]:
        """The direction of each of the user's metrics that states one."""
        directions = {str(metric): metric.higher_is_better for metric in self.user_metrics}
        return {name: each for name, each in directions.items() if each is not None}

    def check_score(self, camera: str, metric: str, value: float) -> float:
        """Refuse what a user's code can give, and no mean or interval can take."""
        if metric == "cpsnr" and math.isnan(value):
            raise InputError(f"a picture by {camera} holds NaN, so it cannot be scored")
        if not math.isfinite(value) and metric in self.user_metrics:
            raise InputError(f"the metric {metric} is {value} for {camera}; it must be finite")
        return value

    def find(self, images: PathLike | Iterable[PathLike]) -> list[Path]:
        """The scenes in a folder, or those of a list."""
        if isinstance(images, str | os.PathLike):
            paths = find_scenes(images, self.displayed, self.wavelengths is not None)
        else:
            paths = list(map(Path, images))
        self.check_kinds(paths)
        for path in paths if self.motion else ():  # From the headers, before any is scored.
            self._check_burst_fits(path, (count_pixels(path) or 0) // (4 if self.halve else 1))
        return paths

    def check_kinds(self, paths: Sequence[Path]) -> None:
        """Refuse spectral scenes without a datasheet, and their flags without such scenes."""
        spectral = [path for path in paths if self.is_spectral(path) and path.exists()]
        if not self.displayed and (files := [path for path in spectral if path.is_file()]):
            raise needs_datasheet(files[0])
        if self._spectral_flag() and not spectral and all(path.exists() for path in paths):
            raise InputError(f"{self._spectral_flag()} is for spectral scenes, and there are none")
        if self.encoding == "srgb" and all(p in spectral or is_hdr_file(p) for p in paths):
            raise InputError(
                "--encoding srgb has no file to act on: HDR and spectral scenes are always linear"
            )
        if spectral:
            check_hints_apply(spectral, self.band_axis, self.variable)

    def is_spectral(self, path: Path) -> bool:
        return is_spectral(path, self.wavelengths is not None)

    def _spectral_flag(self) -> str | None:
        given = [name for name in _SPECTRAL_FLAGS if getattr(self, name) is not None]
        return f"--{given[0].replace('_', '-')}" if given else None

    def is_hdr(self, path: Path) -> bool:
        """Whether the scene is an image of linear light, whose highlights may exceed 1."""
        return holds_light(path, self.encoding) and not self.is_spectral(path)

    def load(self, path: Path) -> Tensor:
        scene = self.prepare(path)
        self.check_size(path, scene)
        return scene

    def prepare(self, path: Path) -> Tensor:
        scene, remarks = self.prepare_quietly(path)
        note_remarks(path, remarks)
        return scene

    def prepare_quietly(self, path: Path) -> Photograph:
        if self.displayed and self.is_spectral(path):
            hints = SpectralHints(self.wavelengths, self.band_axis, self.variable)
            scene, remarks = read_reflectances(path, hints, self.white_level)
        else:
            try:
                scene, remarks = read_photograph(
                    path, self.linear, self.white_level, STATE_WHITE, self.encoding
                )
            except InputError as error:
                if self.displayed and is_stack(path):
                    raise InputError(f"{error}; {_IF_BANDS}") from error
                raise
            if not self.linear and is_hdr_file(path):
                remarks = (*remarks, _ENCODED)
            if self.displayed and remarks and is_stack(path):
                remarks = (*remarks, f"is read as a photograph; {_IF_BANDS}")
        scene = halved(scene, self.is_hdr(path)) if self.halve else scene
        height, width = scene.shape[1:]
        if self.landscape and height > width:
            scene = scene.rot90(1, (1, 2)).contiguous()
        return Photograph(scene, remarks)

    def to_json(self) -> dict[str, Any]:
        """A run's settings. An option that is not given is left out, as in runs from before it."""
        given = {key: value for key, value in asdict(self).items() if value is not None}
        del given["counts_saturated"]
        if not self.displayed:
            del given["displayed"]
        given["metrics"] = list(map(str, self.metrics))
        return {key: list(v) if isinstance(v, tuple) else v for key, v in given.items()}

    def preparation(self) -> dict[str, Any]:
        """The fields that `prepare` may depend on: all but those known to concern scoring alone."""
        return {k: v for k, v in asdict(self).items() if k not in _SCORING_ONLY}

    def check_size(self, path: Path, scene: Tensor) -> None:
        height, width = scene.shape[1:]
        if min(height, width) <= 2 * self.border:
            raise InputError(
                f"{path} is {width}x{height}, so a border of {self.border} leaves nothing to score"
            )
        self._check_burst_fits(path, height * width)

    def _check_burst_fits(self, path: Path, pixels: int) -> None:
        """Huge images are scored tile by tile, which would cut a motion apart."""
        if self.motion and pixels > tiles.MAX_UNTILED:
            raise InputError(
                f"--motion takes images of up to {tiles.MAX_UNTILED:,} pixels, and {path} has "
                f"{pixels:,}; crop it or reduce it"
            )

    def target(self, camera: Camera, scenes: Tensor) -> Tensor:
        """The images (B, 3, H, W) that the camera's pictures are scored against."""
        return camera.mosaic.to_color(scenes) if self.against == "scene" else camera.target(scenes)

    def reference(self, target: Tensor) -> Reference:
        """The target, ready to measure a camera's pictures."""
        kind = DisplayedReference if self.displayed else ClippedReference
        return kind(target, self.border, bool(self.linear))

    def display_curve(self, path: Path | None, scene: Tensor) -> Callable[[Tensor], Tensor]:
        """What turns pictures of this scene into sRGB. Those of an HDR scene are tone-mapped."""
        if path is None or not self.is_hdr(path):
            return linear_to_srgb if self.linear else lambda picture: picture

        def as_light(picture: Tensor) -> Tensor:
            return picture if self.linear else srgb_to_linear(picture)

        peak = as_light(scene.max()).item()
        return lambda picture: tone_mapped(as_light(picture), peak)

    def noise_seed(self, scene: Tensor) -> int:
        """A seed from the pixels, so that name, order and batch do not change the noise."""
        return self.seed_from(pixel_checksum(scene))

    def seed_from(self, checksum: int) -> int:
        digest = hashlib.blake2b(f"{self.seed} {checksum}".encode(), digest_size=7).digest()
        return int.from_bytes(digest)


def pixel_checksum(scene: Tensor) -> int:
    return zlib.crc32(scene.contiguous().numpy().data)
