"""From a recording's blocks of frames to a picture of its middle instant."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from qiscfa.burst.camera import BurstCamera
from qiscfa.burst.tracks import MotionSummary
from qiscfa.camera import Camera
from qiscfa.capture.sensors.quanta import QuantaSensor
from qiscfa.errors import InputError
from qiscfa.options.recording import FileOptions
from qiscfa.recordings.process.exposures import Exposures, match_layers
from qiscfa.recordings.process.masks import Crop
from qiscfa.recordings.read.bursts import Burst
from qiscfa.runtime.progress import Track


@dataclass(frozen=True)
class Alignment:
    """The `motion` that was found among so many `blocks`, and how many pixels were left out."""

    blocks: int
    motion: MotionSummary
    bad_pixels: int

    def to_json(self) -> dict[str, Any]:
        return {"blocks": self.blocks, **self.motion._asdict(), "bad_pixels": self.bad_pixels}

    def describe(self) -> str:
        shift, turn, share = self.motion[:3]
        found = [
            f"a shift of {shift:.1f} pixels" * (shift >= 0.05),
            f"a turn of {turn:.1f} degrees" * (turn >= 0.05),
            f"{share:.1%} of the picture moving on its own" * (share > 0),
        ]
        motion = " and ".join(filter(None, found)) or "no motion"
        bad = f", without {self.bad_pixels:,} bad pixel{'s' * (self.bad_pixels > 1)}"
        return (
            f"Aligned {self.blocks} blocks of frames{bad * (self.bad_pixels > 0)}: found {motion}."
        )


@torch.no_grad()
def develop_aligned(
    camera: Camera, burst: Burst, exposures: Exposures, files: FileOptions, track: Track
) -> tuple[Tensor, Alignment]:
    """The image (3, H, W) on the CPU. `exposures` are those of the burst's plain sum."""
    name, sensor, device = burst.total.name, camera.sensor, camera.atom.device
    if not isinstance(sensor, QuantaSensor):
        raise InputError(
            f"--align needs a sensor that takes frames; use --sensor quanta for {name}"
        )
    crop = Crop.of(files, burst.total.values.shape[1:])
    counts = torch.empty(len(burst.pages), *exposures.raw.shape, device=device)
    for block, sums in zip(counts, burst.sums, strict=True):
        block.copy_(match_layers(name, sums[:, crop.rows, crop.columns], exposures.camera.nominal))
    frames_a_page = sensor.frames // sum(burst.pages)
    if files.hit_rate is not None:
        counts *= frames_a_page * sensor.jot.top / files.hit_rate
    frames, valid = [frames_a_page * pages for pages in burst.pages], ~exposures.filled.to(device)
    pictures, tracks = BurstCamera(camera, len(frames))._develop(
        counts[None], frames, valid=valid, track=track
    )
    bad_pixels = int(exposures.filled.count_nonzero())
    return pictures[0].cpu(), Alignment(len(frames), tracks.summary()[0], bad_pixels)
