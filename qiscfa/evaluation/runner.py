"""Run cameras over images."""

import contextlib
import copy
import dataclasses
import json
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import torch

from qiscfa.camera import Camera
from qiscfa.errors import InputError, first_few
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.loading import BatchSize, LoadedImage, Loader, SkippedImage, batches
from qiscfa.evaluation.photographer import photographer_for
from qiscfa.evaluation.results import Evaluation, Scores
from qiscfa.evaluation.scoring import Group, group_by_optics, is_displayed, score_batch
from qiscfa.evaluation.store import Measurements, ScoreStore, joined, split_by_metric
from qiscfa.evaluation.user_errors import UserCodeError, describe_error, is_users
from qiscfa.files.storage import PathLike
from qiscfa.metrics.region import BORDER
from qiscfa.metrics.table import DEFAULT_METRICS, METRICS, Metrics, check_metrics
from qiscfa.runtime.devices import choose_device, is_out_of_memory
from qiscfa.runtime.distributed import ProcessGroup
from qiscfa.runtime.progress import Track, untracked

Wanted = Mapping[str, tuple[str, ...]]  # The metrics to score, by camera.


def evaluate(
    cameras: Mapping[str, Camera],
    images: PathLike | Iterable[PathLike],
    *,
    metrics: Metrics = DEFAULT_METRICS,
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
    motion: str | None = None,
) -> Evaluation:
    """Score named cameras on a folder or a list of image files, against what their optics see.

    Cameras from a datasheet get photographs in linear light, and are scored as displayed: clipped
    and encoded as sRGB. They also take spectral scenes, and cannot be mixed with other cameras.

    Args:
        cameras: The cameras by name. They are copied, and stay as they are.
        images: A folder with its subfolders, one file, or a list of files.
        metrics: Names as for `measure`, such as "cpsnr" or "ciede2000". Give your own as a
            dictionary from names to functions `(images, targets) -> (B,)`.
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
        variable: The array in a MATLAB, HDF5 or .npz file that holds several.
        encoding: What the image files hold, "srgb" or "linear", as in `read_image`.
        against: "optics", the default, scores against what each lens passes. "scene" scores
            against the sharp scene, so that lenses compare fairly.
        motion: Move each scene, as "pan:12", "shake:8" or "object:16" say in pixels, and score the
            aligned burst. The CPSNR without alignment is added as "cpsnr_plain_sum".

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
        motion=motion,
    )
    photographer_for(config).check(cameras.values())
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
    fewer_metrics: Wanted | None = None,
) -> Evaluation:
    """Score what the store lacks of this process's share of the images, and gather all shares.

    A camera in `fewer_metrics` is scored by those alone.
    """
    share = paths[group.rank :: group.size]
    wanted = dict.fromkeys(cameras, config.metrics) | dict(fewer_metrics or {})
    known = {path: store.load(path) if store else {} for path in share}
    missing = {path: gaps for path in share if (gaps := _missing(wanted, known[path]))}
    scorer = _Scorer(cameras, config, device, BatchSize(device, batch_size))
    reasons: dict[Path, str] = {}
    track = track if group.is_main else untracked
    with contextlib.closing(scorer.score(missing, loader or Loader())) as scored:
        for path, outcome in track(scored, len(missing), "Scoring"):
            if isinstance(outcome, str):
                reasons[path] = outcome
                continue
            if store is not None and outcome:
                store.save(path, outcome)
            for name, parts in outcome.items():
                known[path][name] = parts | known[path].get(name, {})
    _raise_in_all_processes(scorer.failure, group, device)

    outcomes: dict[Path, Scores | str] = {
        path: reasons.get(path)
        or {name: joined(known[path][name], wanted[name]) for name in wanted}
        for path in share
    }
    if group.size > 1:
        own = json.dumps([outcomes[path] for path in share])
        for rank, text in enumerate(group.all_gather(own, device)):
            outcomes.update(zip(paths[rank :: group.size], json.loads(text), strict=True))

    evaluation = Evaluation()
    for path in paths:
        if isinstance(result := outcomes[path], str):
            evaluation.skipped[path] = result
        else:
            evaluation.scores[path] = result
    if not evaluation.scores:
        reason = next(iter(evaluation.skipped.values()), "there are none")
        raise InputError(f"no image could be scored: {reason}")
    return evaluation


def _missing(wanted: Wanted, known: Measurements) -> Wanted:
    return {
        name: tuple(metric for metric in metrics if metric not in known.get(name, {}))
        for name, metrics in wanted.items()
        if name not in known or not set(metrics) <= set(known[name])
    }


def _raise_in_all_processes(
    failure: UserCodeError | None, group: ProcessGroup, device: torch.device
) -> None:
    """The other processes finish their shares first, and then stop with the same line."""
    own = [str(failure), failure.camera, failure.metric] if failure else None
    reports = [json.loads(text) for text in group.all_gather(json.dumps(own), device)]
    if failure is None and any(reports):
        message, camera, metric = next(filter(None, reports))
        failure = UserCodeError(message)
        failure.camera, failure.metric = camera, metric
    if failure is not None:
        raise failure


class _Task(NamedTuple):
    """Cameras that are scored in one go. A camera that involves a user's code is `alone`."""

    groups: list[Group]
    metrics: tuple[str, ...]
    alone: str | None = None


class _Scorer:
    """After an error in a user's code it finishes the batch, keeps the `failure`, and stops."""

    def __init__(
        self,
        cameras: Mapping[str, Camera],
        config: ScoringConfig,
        device: torch.device,
        size: BatchSize,
    ) -> None:
        self._cameras, self._config, self._device, self._size = cameras, config, device, size
        self.failure: UserCodeError | None = None

    def score(
        self, missing: Mapping[Path, Wanted], loader: Loader
    ) -> Generator[tuple[Path, Measurements | str], None, None]:
        """Yield each image's new scores, or the reason it has none, as it finishes."""
        alike: dict[tuple[tuple[str, tuple[str, ...]], ...], list[Path]] = {}
        for path, wanted in missing.items():
            alike.setdefault(tuple(wanted.items()), []).append(path)
        for pairs, paths in alike.items():
            tasks = self._tasks(dict(pairs))
            scenes = loader.scenes(paths, self._config, self._device, self._size.of)
            with contextlib.closing(scenes):
                for batch in batches(scenes, self._size):
                    if isinstance(batch, SkippedImage):
                        yield batch
                    else:
                        yield from self._score_within_memory(tasks, batch)
                    if self.failure is not None:
                        return

    def _tasks(self, wanted: Wanted) -> list[_Task]:
        members: dict[tuple[tuple[str, ...], str | None], Group] = {}
        for name, metrics in wanted.items():
            camera = self._cameras[name]
            is_alone = is_users(camera.demosaic) or not set(metrics) <= set(METRICS)
            members.setdefault((metrics, name if is_alone else None), {})[name] = camera
        return [
            _Task([self._frozen_copies(group) for group in group_by_optics(cameras)], *key)
            for key, cameras in members.items()
        ]

    def _frozen_copies(self, cameras: Group) -> Group:
        return {
            name: copy.deepcopy(camera).to(self._device).eval().requires_grad_(False)
            for name, camera in cameras.items()
        }

    def _score_within_memory(
        self, tasks: Sequence[_Task], batch: list[LoadedImage]
    ) -> Iterator[tuple[Path, Measurements | str]]:
        """Score and empty the batch, in smaller parts if memory runs out."""
        while batch:
            part = batch[: self._size.of(batch[0])]
            found: dict[Path, Measurements] = {scene.path: {} for scene in part}
            try:
                for task in tasks:
                    self._attempt(task, part, found)
            except (RuntimeError, MemoryError) as error:
                if not is_out_of_memory(error):
                    raise
                if len(part) > 1:
                    self._size.shrink_below(part)
                    continue
                yield part[0].path, f"{part[0].path} does not fit in the memory of {self._device}"
            else:
                yield from found.items()
            del batch[: len(part)], part

    def _attempt(
        self, task: _Task, scenes: list[LoadedImage], found: dict[Path, Measurements]
    ) -> None:
        """If a user's code fails, try each image and metric apart, to name it and keep the rest."""
        if (error := self._run(task, scenes, found)) is None:
            return
        own = tuple(metric for metric in task.metrics if metric in METRICS)
        users = [metric for metric in task.metrics if metric not in METRICS]
        for scene in scenes:
            # With no metric of qiscfa's to score, the cheapest shows whether the method works.
            if cause := self._run(task._replace(metrics=own or ("mse",)), [scene], found):
                self._fail(task, None, str(scene.path), cause)
                continue
            for metric in users:
                if cause := self._run(task._replace(metrics=(metric,)), [scene], found):
                    self._fail(task, metric, str(scene.path), cause)
        images = first_few([str(scene.path) for scene in scenes], 3)
        in_batch = " in one batch, though on none alone (try --batch-size 1)" * (len(scenes) > 1)
        is_method = is_users(self._cameras[task.alone or ""].demosaic) or not users
        self._fail(task, None if is_method else users[0], images + in_batch, error)

    def _run(
        self, task: _Task, scenes: list[LoadedImage], found: dict[Path, Measurements]
    ) -> Exception | None:
        """Add the scores to `found`, or return the error of a user's code."""
        config = dataclasses.replace(self._config, metrics=task.metrics)
        try:
            scores = score_batch(task.groups, scenes, config, self._device)
        except Exception as error:
            if task.alone is None or is_out_of_memory(error):
                raise
            return error
        for scene, by_camera in zip(scenes, scores, strict=True):
            for name, figures in by_camera.items():
                found[scene.path].setdefault(name, {}).update(
                    split_by_metric(figures, task.metrics)
                )
        return None

    def _fail(self, task: _Task, metric: str | None, images: str, cause: Exception) -> None:
        """Only the first failure is kept."""
        if self.failure is None:
            subject = f"the metric {metric}" if metric else "the method"
            self.failure = UserCodeError(
                f"{subject} failed on {images} with the camera '{task.alone}': "
                f"{describe_error(cause)}"
            )
            self.failure.camera, self.failure.metric = task.alone or "", metric and str(metric)
            self.failure.__cause__ = cause
