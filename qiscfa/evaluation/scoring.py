"""Score one batch: whole, or tile by tile if its images are huge.

The figures stay on the device until all cameras have run, so the host waits once for a batch.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import torch
from torch import Tensor

from qiscfa.camera import Camera
from qiscfa.capture.optics import Optics
from qiscfa.capture.sensors.base import generator_for
from qiscfa.errors import InputError
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.loading import LoadedImage
from qiscfa.evaluation.photographer import photographer_for
from qiscfa.evaluation.results import Scores
from qiscfa.metrics.chroma import slope
from qiscfa.metrics.error import decibels
from qiscfa.metrics.table import COLUMNS, Reference
from qiscfa.runtime import tiles
from qiscfa.runtime.uploads import Uploader

Group = dict[str, Camera]  # Named cameras with the same target.
Figures = dict[tuple[str, str], Tensor]  # By camera and metric, a value for each image or tile.
_CHROMA_MOMENTS = ("chroma product", "chroma power")


def group_by_optics(cameras: Mapping[str, Camera]) -> list[Group]:
    groups: dict[Hashable, Group] = {}
    for name, camera in cameras.items():
        groups.setdefault(_target_key(camera), {})[name] = camera
    return list(groups.values())


def _target_key(camera: Camera) -> Hashable:
    """Equal only for cameras that are known to have the same target."""
    if type(camera).target is not Camera.target or not isinstance(camera.optics, Optics):
        return object()
    return camera.optics._target_key(), camera.mosaic._target_key()


def is_displayed(cameras: Mapping[str, Camera]) -> bool:
    """Whether pictures are encoded before they are scored. Cameras of both kinds are refused."""
    kinds = {_works_in_linear_light(camera): name for name, camera in cameras.items()}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} is a datasheet's camera, scored as displayed, and {kinds[False]} is "
            "not, so their scores would not compare; evaluate them apart"
        )
    return True in kinds


def _works_in_linear_light(camera: Camera) -> bool:
    has_lens = isinstance(camera.optics, Optics) and camera.optics._works_in_linear_light
    return has_lens or camera.mosaic.works_in_linear_light


def _score(
    camera: Camera,
    scenes: Tensor,
    seeds: Sequence[int],
    reference: Reference,
    config: ScoringConfig,
    tile: Sequence[slice] | None = None,
) -> dict[str, Tensor]:
    """Photograph scenes and measure them, or only the rows and columns of a `tile`."""
    generators = [generator_for(camera.sensor, seed, scenes.device) for seed in seeds]
    pictures = photographer_for(config).take(
        camera, scenes, generators, seeds, keep_counts=config.counts_saturated
    )
    pictures = pictures.cropped(tile) if tile else pictures
    figures = pictures.measure(camera, reference, config)
    if tile and "chroma-kept" in config.metrics:
        figures |= dict(zip(_CHROMA_MOMENTS, reference.chroma_moments(pictures.image), strict=True))
    return figures


@torch.no_grad()
def score_batch(
    groups: Sequence[Group], batch: list[LoadedImage], config: ScoringConfig, device: torch.device
) -> list[Scores]:
    if batch[0].needs_tiles:
        return [_score_in_tiles(groups, scene, config, device) for scene in batch]
    scenes = Uploader(device).stack([scene.levels for scene in batch])
    figures: Figures = {}
    for group in groups:
        reference = config.reference(config.target(next(iter(group.values())), scenes))
        for name, camera in group.items():
            values = _score(camera, scenes, [scene.seed for scene in batch], reference, config)
            figures |= {(name, metric): value for metric, value in values.items()}
    scores = [_blank_scores(groups) for _ in batch]
    for (name, metric), row in _download(figures).items():
        for entry, value in zip(scores, row, strict=True):
            entry[name][metric] = config.check_score(name, metric, value)
    return scores


def _score_in_tiles(
    groups: Sequence[Group], scene: LoadedImage, config: ScoringConfig, device: torch.device
) -> Scores:
    parts: dict[tuple[str, str], list[Tensor]] = {}
    areas: dict[str, list[int]] = {}
    for group in groups:
        for name, area, values in _measure_tiles(group, scene, config, device):
            areas.setdefault(name, []).append(area)
            for metric, value in values.items():
                parts.setdefault((name, metric), []).append(value)
    scores = _blank_scores(groups)
    for (name, metric), row in _download({k: torch.cat(v) for k, v in parts.items()}).items():
        scores[name][metric] = config.check_score(name, metric, _pool(metric, row, areas[name]))
    if "chroma-kept" in config.metrics:  # A mean of the tiles' slopes would count gray tiles too.
        for pooled in scores.values():
            moments = (torch.tensor(pooled.pop(key)) for key in _CHROMA_MOMENTS)
            pooled["chroma_kept"] = slope(*moments).item()
    return scores


def _measure_tiles(
    group: Group, scene: LoadedImage, config: ScoringConfig, device: torch.device
) -> Iterator[tuple[str, int, dict[str, Tensor]]]:
    """Each tile keeps a border's width of its surroundings, so every pixel counts once.

    Where a tile starts depends on the camera's period, but the part that is scored does not.
    """
    size, border = (scene.shape[1], scene.shape[2]), config.border
    halo = max(tiles.HALO, _blur_width(next(iter(group.values()))) // 2) + border
    tilings = [tiles.tiles(size, camera.model.period, halo) for camera in group.values()]
    for number, cuts in enumerate(zip(*tilings, strict=True)):
        reference, uploaded = None, None
        for (name, camera), tile in zip(group.items(), cuts, strict=True):
            if tile.outer != uploaded:
                part = scene.levels._replace(values=scene.levels.values[:, *tile.outer])
                pixels = Uploader(device).stack([part])
                uploaded = tile.outer
            scored = [
                slice(max(0, span.start - border), span.stop + border) for span in tile.within
            ]
            height, width = (length - 2 * border for length in pixels[:, :, *scored].shape[2:])
            if min(height, width) <= 0:
                break
            if reference is None:
                reference = config.reference(config.target(camera, pixels)[:, :, *scored])
            values = _score(camera, pixels, [scene.seed + number], reference, config, scored)
            yield name, height * width, values


def _blur_width(camera: Camera) -> int:
    return camera.optics._support_width() if isinstance(camera.optics, Optics) else 1


def _pool(metric: str, by_tile: list[float], areas: list[int]) -> float:
    values = torch.tensor(by_tile, dtype=torch.float64)
    shares = torch.tensor(areas, dtype=torch.float64) / sum(areas)
    if metric in COLUMNS and metric.startswith(("cpsnr", "psnr-mu")):
        return decibels(shares @ 10 ** (-values / 10)).item()
    return (shares @ values).item()


def _blank_scores(groups: Sequence[Group]) -> Scores:
    return {name: {} for group in groups for name in group}


def _download(figures: Figures) -> dict[tuple[str, str], list[float]]:
    """All figures in one transfer, which is the one time that the host waits for the device."""
    rows = torch.stack(list(figures.values())).tolist() if figures else []
    return dict(zip(figures, rows, strict=True))
