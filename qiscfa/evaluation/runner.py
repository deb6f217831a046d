"""Run cameras over images."""

import contextlib
import copy
import json
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import torch

from qiscfa.camera import Camera
from qiscfa.errors import InputError
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.loading import BatchSize, LoadedImage, Loader, SkippedImage, batches
from qiscfa.evaluation.results import Evaluation, Scores
from qiscfa.evaluation.scoring import Group, group_by_optics, is_displayed, score_batch
from qiscfa.evaluation.store import ScoreStore
from qiscfa.files.storage import PathLike
from qiscfa.metrics.region import BORDER
from qiscfa.metrics.table import DEFAULT_METRICS, check_metrics
from qiscfa.runtime.devices import choose_device, is_out_of_memory
from qiscfa.runtime.distributed import ProcessGroup
from qiscfa.runtime.progress import Track, untracked


def evaluate(
    cameras: Mapping[str, Camera],
    images: PathLike | Iterable[PathLike],
    *,
    metrics: Sequence[str] = DEFAULT_METRICS,
    border: int = BORDER,
    seed: int = 0,
    landscape: bool = False,
    linear: bool | None = None,
    halve: bool = False,
    white_level: float | None = None,
    batch_size: int | None = None,
    device: str | torch.device | None = None,
    workers: int | None = None,
    cache: PathLike | None = None,
    wavelengths: str | Sequence[float] | None = None,
    band_axis: int | None = None,
    variable: str | None = None,
    encoding: str | None = None,
    against: str | None = None,
) -> Evaluation:
    """Score named cameras on a folder or a list of image files, against what their optics see.

    Cameras from a datasheet get photographs in linear light, and are scored as displayed: clipped
    and encoded as sRGB. They also take spectral scenes, and cannot be mixed with other cameras.

    Args:
        cameras: The cameras by name. They are copied, and stay as they are.
        images: A folder with its subfolders, one file, or a list of files.
        metrics: Names as for `measure`, such as "cpsnr" or "ciede2000".
        border: Pixels at each edge that the scores leave out.
        seed: An image's noise follows from this and from its pixels.
        landscape: Turn portraits a quarter turn to the left.
        linear: Undo the sRGB curve first, to photograph and score in linear light. Cameras from a
            datasheet always do, and warn if given False.
        halve: Halve each image's height and width first, by an antialiased bicubic filter.
        white_level: The stored value that is white in every image, as in `read_image`.
        batch_size: Images of one size at a time. By default, as free memory allows.
        device: "cpu", "cuda" or "cuda:N". By default, CUDA if present.
        workers: Threads that prepare the images, by default one for each core.
        cache: A folder that keeps prepared images for later runs. It changes no score.
        wavelengths: For spectral scenes that state none: the bands in nanometers, as numbers or
            as "400:700:10".
        band_axis: The axis of bands in a spectral scene's array, if its shape leaves that open.
        variable: The array in a MATLAB file that holds several.
        encoding: What the image files hold, "srgb" or "linear", as in `read_image`.
        against: "optics", the default, scores against what each lens passes. "scene" scores
            against the sharp scene, so that lenses compare fairly.

    Returns:
        Each image's scores for each camera, and the reason for each image that was skipped.

    >>> import qiscfa
    >>> evaluation = evaluate({"bayer": Camera("bayer")}, qiscfa.sample_images()[1:2])
    >>> list(evaluation.means()["bayer"]), evaluation.skipped
    (['cpsnr', 'ssim'], {})
    """
    if not isinstance(cameras, Mapping):
        raise InputError("cameras must be a dictionary from names to cameras")
    config = ScoringConfig(
        metrics=check_metrics(metrics),
        border=border,
        seed=seed,
        landscape=landscape,
        linear=linear,
        halve=halve,
        white_level=white_level,
        displayed=is_displayed(cameras),
        wavelengths=wavelengths,
        band_axis=band_axis,
        variable=variable,
        encoding=encoding,
        against=against,
    )
    loader, where = Loader(workers, cache), choose_device(device)
    return run_evaluation(
        cameras, config.find(images), config, where, batch_size, ProcessGroup(), loader=loader
    )


def run_evaluation(
    cameras: Mapping[str, Camera],
    paths: Sequence[Path],
    config: ScoringConfig,
    device: torch.device,
    batch_size: int | None,
    group: ProcessGroup,
    store: ScoreStore | None = None,
    track: Track = untracked,
    loader: Loader | None = None,
) -> Evaluation:
    """Score this process's share of the images, less those in the store, and gather all shares."""
    share = paths[group.rank :: group.size]
    outcomes: dict[Path, Scores | str] = {}
    if store is not None:
        outcomes = {path: scores for path in share if (scores := store.load(path)) is not None}
    waiting = [path for path in share if path not in outcomes]
    scored = _score_images(cameras, waiting, config, device, batch_size, loader or Loader())
    track = track if group.is_main else untracked
    with contextlib.closing(scored):
        for path, outcome in track(scored, len(waiting), "Scoring"):
            outcomes[path] = outcome
            if store is not None and not isinstance(outcome, str):
                store.save(path, outcome)
    if group.size > 1:
        own = json.dumps([outcomes[path] for path in share])
        for rank, text in enumerate(group.all_gather(own, device)):
            outcomes.update(zip(paths[rank :: group.size], json.loads(text), strict=True))

    evaluation = Evaluation()
    for path in paths:
        if isinstance(outcome := outcomes[path], str):
            evaluation.skipped[path] = outcome
        else:
            evaluation.scores[path] = {name: outcome[name] for name in cameras}
    if not evaluation.scores:
        reason = next(iter(evaluation.skipped.values()), "there are none")
        raise InputError(f"no image could be scored: {reason}")
    return evaluation


def _score_images(
    cameras: Mapping[str, Camera],
    paths: Sequence[Path],
    config: ScoringConfig,
    device: torch.device,
    batch_size: int | None,
    loader: Loader,
) -> Generator[tuple[Path, Scores | str], None, None]:
    """Yield each image's scores, or the reason it has none, as it finishes."""
    size = BatchSize(device, batch_size)
    groups = [
        {name: _frozen_copy(camera, device) for name, camera in group.items()}
        for group in group_by_optics(cameras)
    ]
    with contextlib.closing(loader.scenes(paths, config, device, size.of)) as scenes:
        for batch in batches(scenes, size):
            if isinstance(batch, SkippedImage):
                yield batch
            else:
                yield from _score_within_memory(groups, batch, config, device, size)


def _frozen_copy(camera: Camera, device: torch.device) -> Camera:
    return copy.deepcopy(camera).to(device).eval().requires_grad_(False)


def _score_within_memory(
    groups: Sequence[Group],
    batch: list[LoadedImage],
    config: ScoringConfig,
    device: torch.device,
    size: BatchSize,
) -> Iterator[tuple[Path, Scores | str]]:
    """Score and empty the batch, in smaller parts if memory runs out."""
    while batch:
        part = batch[: size.of(batch[0])]
        try:
            scores: Sequence[Scores | str] = score_batch(groups, part, config, device)
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
            if len(part) > 1:
                size.shrink_below(part)
                continue
            scores = [f"{part[0].path} does not fit in the memory of {device}"]
        yield from zip([scene.path for scene in part], scores, strict=True)
        del batch[: len(part)], part
