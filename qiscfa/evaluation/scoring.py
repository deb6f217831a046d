"""Score one batch: whole, or tile by tile if its images are huge."""

from collections.abc import Mapping

import torch
from torch import Tensor

from qiscfa.camera import Camera
from qiscfa.evaluation import tiles
from qiscfa.evaluation.batches import Scene
from qiscfa.evaluation.protocol import Protocol, generators
from qiscfa.evaluation.results import Scores
from qiscfa.metrics.error import decibels


@torch.no_grad()
def score_batch(
    cameras: Mapping[str, Camera], batch: list[Scene], protocol: Protocol, device: torch.device
) -> list[Scores]:
    if batch[0].pixels[0].numel() > tiles.MOST_UNTILED:
        return [
            {name: _score_tiles(c, scene, protocol, device) for name, c in cameras.items()}
            for scene in batch
        ]
    pixels = [scene.pixels.to(device) for scene in batch]
    scenes = torch.stack(pixels) if len(batch) > 1 else pixels[0][None]
    scores: list[Scores] = [{name: {} for name in cameras} for _ in batch]
    for name, camera in cameras.items():
        image = camera(scenes, generator=generators([scene.seed for scene in batch], device))
        for metric, values in protocol.measure(image, camera.optics(scenes)).items():
            for entry, value in zip(scores, values.tolist(), strict=True):
                entry[name][metric] = value
    return scores


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(
        error, torch.OutOfMemoryError | MemoryError
    ) or "can't allocate memory" in str(error)


def _score_tiles(
    camera: Camera, scene: Scene, protocol: Protocol, device: torch.device
) -> dict[str, float]:
    """Each tile keeps a border's width of its surroundings, so every pixel counts once."""
    (height, width), border = scene.pixels.shape[1:], protocol.border
    parts: list[dict[str, Tensor]] = []
    areas = []
    for number, tile in enumerate(
        tiles.tiles((height, width), camera.model.period, tiles.HALO + border)
    ):
        pixels = scene.pixels[None, :, tile.outer[0], tile.outer[1]].contiguous().to(device)
        rows, columns = (
            slice(max(0, span.start - border), span.stop + border) for span in tile.within
        )
        target = camera.optics(pixels)[..., rows, columns]
        if min(target.shape[-2:]) > 2 * border:
            image = camera(pixels, generator=generators([scene.seed + number], device))
            parts.append(protocol.measure(image[..., rows, columns], target))
            areas.append((target.shape[-2] - 2 * border) * (target.shape[-1] - 2 * border))
    shares = torch.tensor(areas, dtype=torch.float64) / sum(areas)
    figures = {}
    for key in parts[0]:
        values = torch.cat([part[key] for part in parts]).double().cpu()
        pooled = (
            decibels(shares @ 10 ** (-values / 10)) if key.startswith("cpsnr") else shares @ values
        )
        figures[key] = pooled.item()
    return figures
