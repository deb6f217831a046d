"""Keep scores as they finish, so that a run can resume and grow.

A file of scores is never changed: each step of a run adds its own. It states what its scores
depend on, so a kill or a second writer cannot make them pass for those of another camera.
"""

import contextlib
import hashlib
import json
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from qiscfa.errors import InputError
from qiscfa.files.spectral.find import scene_content
from qiscfa.files.storage import read_json, write_bytes

# Raise this when the same settings come to give other scores: other pixels, draws or methods.
SCORING_REVISION = 4
SENSOR_FIGURES = ""  # In place of a metric's name, for what comes with every picture.

ByMetric = dict[str, dict[str, float]]  # A metric may give several figures.
Measurements = dict[str, ByMetric]  # By camera.


def digest(value: Any) -> str:
    return hashlib.blake2b(json.dumps(value, sort_keys=True).encode(), digest_size=8).hexdigest()


def split_by_metric(figures: Mapping[str, float], metrics: Collection[str]) -> ByMetric:
    parts: ByMetric = {metric: {} for metric in (*metrics, SENSOR_FIGURES)}
    for key, value in figures.items():
        spelled = "patch-psnr" if key.startswith("patch_psnr_") else key.replace("_", "-")
        metric = next((name for name in (key, spelled) if name in metrics), SENSOR_FIGURES)
        parts[metric][key] = value
    return parts


def joined(parts: ByMetric, metrics: Iterable[str]) -> dict[str, float]:
    """The figures in the order of `metrics`, whichever was scored first."""
    return {key: v for metric in (*metrics, SENSOR_FIGURES) for key, v in parts[metric].items()}


class ScoreStore:
    """The files in a run's `scores/`. Each scoring revision has its own, and never reads another's.

    `cameras` and `metrics` hold, by name, a digest of all that their scores depend on. A metric of
    qiscfa's needs none. `before_saving` is called once, before the first file is written.
    """

    def __init__(
        self,
        folder: Path,
        cameras: Mapping[str, str],
        metrics: Mapping[str, str],
        before_saving: Callable[[], None] = lambda: None,
    ) -> None:
        self.folder, self._cameras, self._metrics = folder / "scores", cameras, metrics
        self._before_saving: Callable[[], None] | None = before_saving
        self._contents: dict[Path, int] = {}
        self._files: dict[str, list[Path]] = {}
        for file in sorted(self.folder.glob("*.json")):
            self._files.setdefault(file.stem.rpartition("-")[0], []).append(file)

    def load(self, image: Path) -> Measurements:
        """The stored scores that hold for the image, cameras and metrics as they are now."""
        found: Measurements = {}
        try:
            self._contents[image] = _checksum(image)
        except InputError:
            return found
        for file in self._files.get(_prefix(image), []):
            with contextlib.suppress(InputError, KeyError, TypeError, AttributeError):  # Damaged.
                for camera, parts in self._valid_scores(read_json(file), image).items():
                    found[camera] = parts | found.get(camera, {})
        return found

    def _valid_scores(self, entry: Any, image: Path) -> Measurements:
        if entry["content"] != self._contents[image]:
            return {}
        return {
            camera: {
                metric: {key: float(value) for key, value in figures.items()}
                for metric, figures in parts.items()
                if entry["metrics"].get(metric) == self._metrics.get(metric)
            }
            for camera, parts in entry["scores"].items()
            if entry["cameras"][camera] == self._cameras.get(camera)
        }

    def save(self, image: Path, scores: Measurements) -> None:
        """Add scores of an image. They are stamped with its content as `load` found it."""
        if self._before_saving is not None:
            self._before_saving()
            self._before_saving = None
        entry = {
            "image": image.name,
            "content": self._contents.get(image),
            "cameras": {camera: self._cameras[camera] for camera in scores},
            "metrics": dict(self._metrics),
            "scores": scores,
        }
        file = self.folder / f"{_prefix(image)}-{digest(entry)}.json"
        write_bytes(file, json.dumps(entry).encode())


def _prefix(image: Path) -> str:
    name = hashlib.blake2b(bytes(image.resolve()), digest_size=10).hexdigest()
    return f"{name}-r{SCORING_REVISION}"


def _checksum(image: Path) -> int:
    content = 0
    for block in scene_content(image):
        content = zlib.crc32(block, content)
    return content
