"""Run cameras over images."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import torch

from qiscfa.camera import Camera
from qiscfa.data.images import as_paths
from qiscfa.devices import choose_device
from qiscfa.errors import InputError, check_integer
from qiscfa.evaluation.batches import Scene, Unusable, batches
from qiscfa.evaluation.protocol import Protocol, generators
from qiscfa.evaluation.results import Evaluation, Scores
from qiscfa.metrics.region import BORDER
from qiscfa.metrics.table import DEFAULT_METRICS
from qiscfa.storage import PathLike

Outcome = tuple[Path, Scores | str]


def evaluate(
    cameras: Mapping[str, Camera],
    images: PathLike | Iterable[PathLike],
    *,
    metrics: Sequence[str] = DEFAULT_METRICS,
    border: int = BORDER,
    seed: int = 0,
    landscape: bool = False,
    linear: bool = False,
    batch_size: int | None = None,
    device: str | torch.device | None = None,
) -> Evaluation:
    """Score named cameras on a folder or a list of image files, against what their optics see."""
    protocol = Protocol(tuple(metrics), border, seed, landscape, linear)
    paths = as_paths(images)
    return collect(paths, score_images(cameras, paths, protocol, choose_device(device), batch_size))


def collect(paths: Sequence[Path], outcomes: Iterable[Outcome]) -> Evaluation:
    by_path, evaluation = dict(outcomes), Evaluation()
    for path in paths:
        outcome = by_path[path]
        if isinstance(outcome, str):
            evaluation.skipped[path] = outcome
        else:
            evaluation.scores[path] = outcome
    if not evaluation.scores:
        reason = next(iter(evaluation.skipped.values()), "there are none")
        raise InputError(f"no image could be scored: {reason}")
    return evaluation


def score_images(
    cameras: Mapping[str, Camera],
    paths: Sequence[Path],
    protocol: Protocol,
    device: torch.device,
    batch_size: int | None = None,
) -> Iterator[Outcome]:
    """Yield each image's scores, or the reason it has none, as it finishes."""
    default_size = 1 if device.type == "cpu" else 8
    size = check_integer("batch size", default_size if batch_size is None else batch_size, 1)
    frozen = {
        name: copy.deepcopy(camera).to(device).eval().requires_grad_(False)
        for name, camera in cameras.items()
    }
    for batch in batches(paths, protocol, size):
        if isinstance(batch, Unusable):
            yield batch
        else:
            scores = _score_batch(frozen, batch, protocol, device)
            yield from zip((scene.path for scene in batch), scores, strict=True)


@torch.no_grad()
def _score_batch(
    cameras: Mapping[str, Camera], batch: list[Scene], protocol: Protocol, device: torch.device
) -> list[Scores]:
    scenes = torch.stack([scene.pixels for scene in batch]).to(device)
    scores: list[Scores] = [{name: {} for name in cameras} for _ in batch]
    for name, camera in cameras.items():
        image = camera(scenes, generator=generators([scene.seed for scene in batch], device))
        target = camera.optics(scenes)
        for metric, values in protocol.measure(image, target).items():
            for entry, value in zip(scores, values.tolist(), strict=True):
                entry[name][metric] = value
    return scores
