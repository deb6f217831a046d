"""The cameras of a run, and their scores."""

import itertools
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from qiscfa.camera import Camera
from qiscfa.demosaic.methods import METHODS
from qiscfa.metrics.paired import PairedDifference, paired_difference

Scores = dict[str, dict[str, float]]
MISALIGNED = "cpsnr_misaligned"
PLAIN_SUM = "cpsnr_plain_sum"
_MOST_METHODS_IN_ALL_PAIRS = 4


@dataclass
class Evaluation:
    """What `evaluate` returns.

    Args:
        scores: `scores[image][camera][metric]`, by the image's path and the camera's name. CPSNR
            is in dB.
        skipped: The reason for each image that could not be scored, by its path.

    >>> from pathlib import Path
    >>> evaluation = Evaluation({Path("a.png"): {"bayer": {"cpsnr": 30.0}}})
    >>> evaluation.scores[Path("a.png")]["bayer"], evaluation.skipped
    ({'cpsnr': 30.0}, {})
    """

    scores: dict[Path, Scores] = field(default_factory=dict)
    skipped: dict[Path, str] = field(default_factory=dict)

    def means(self) -> Scores:
        """Average each metric over the images that were scored.

        Returns:
            `means[camera][metric]`, in the metric's own unit. Decibels are averaged as they are.

        >>> from pathlib import Path
        >>> a, b = {"bayer": {"cpsnr": 30.0}}, {"bayer": {"cpsnr": 34.0}}
        >>> Evaluation({Path("a.png"): a, Path("b.png"): b}).means()
        {'bayer': {'cpsnr': 32.0}}
        """
        images = list(self.scores.values())
        return {
            camera: {
                metric: statistics.fmean(image[camera][metric] for image in images)
                for metric in metrics
            }
            for camera, metrics in (images[0] if images else {}).items()
        }


class SweepPoint(NamedTuple):
    """The swept `parameter`, which is "gain", "crosstalk" or "lux", and one of its values."""

    parameter: str
    value: float


@dataclass(frozen=True, eq=False)
class Candidate:
    """A camera, with the names of its CFA and its method, and its place in a sweep."""

    cfa: str
    demosaic: str
    camera: Camera
    sweep: SweepPoint | None = None

    @property
    def label(self) -> str:
        swept = f", {self.sweep.parameter} {self.sweep.value:g}" if self.sweep else ""
        return f"{self.cfa}, {self.demosaic}{swept}"

    def names(self, *, with_sweep: bool = True) -> dict[str, Any]:
        """The keys that open its row in JSON and CSV."""
        names: dict[str, Any] = {"cfa": self.cfa, "demosaic": self.demosaic}
        if self.sweep and with_sweep:
            names |= {"sweep": self.sweep.parameter, "value": self.sweep.value}
        return names

    def with_scores(self, scores: Mapping[str, float], settings: Mapping[str, Any]) -> "Result":
        gain: Any = self.camera.sensor.gain if settings.get("gain") == "auto" else None
        gate = self.camera.sensor.gate_s if "datasheet" in settings else None
        return Result(self.cfa, self.demosaic, self.camera, self.sweep, scores, gain, gate_s=gate)


@dataclass(frozen=True, eq=False)
class Result(Candidate):
    """A candidate with its `scores` by metric, and its `chosen_gain` if the gain was "auto".

    In a comparison the scores are means of those `by_image`, and every CFA but the baseline is
    judged `against` one of the baseline's results. A datasheet's camera has a gate of `gate_s`
    seconds, or several.
    """

    scores: Mapping[str, float] = field(default_factory=dict)
    chosen_gain: float | None = None
    by_image: Mapping[str, Sequence[float]] = field(default_factory=dict)
    against: "Result | None" = None
    gate_s: float | tuple[float, ...] | None = None

    @property
    def cpsnr(self) -> float:
        return self.scores["cpsnr"]

    @property
    def ciede2000(self) -> float:
        return self.scores["ciede2000"]

    @property
    def chroma_kept(self) -> float:
        """It is 1 if it was not measured."""
        return self.scores.get("chroma_kept", 1.0)

    @property
    def lead(self) -> PairedDifference | None:
        """Over the baseline, which itself has none."""
        return self.lead_over(self.against) if self.against else None

    @property
    def is_against_another_method(self) -> bool:
        """Whether its own method cannot reconstruct the baseline."""
        return self.against is not None and self.against.demosaic != self.demosaic

    def lead_over(self, other: "Result", metric: str = "cpsnr") -> PairedDifference:
        """Its score minus the other's, image by image."""
        pairs = zip(self.by_image[metric], other.by_image[metric], strict=True)
        return paired_difference([ours - theirs for ours, theirs in pairs])

    def misaligned(self) -> "Result":
        """The same camera, with the CPSNR that it has under `--misalignment`."""
        scores = {**self.scores, "cpsnr": self.scores[MISALIGNED]}
        by_image = {**self.by_image, "cpsnr": self.by_image[MISALIGNED]}
        return replace(self, scores=scores, by_image=by_image, against=None)

    def gate_to_json(self) -> dict[str, Any]:
        gate = list(self.gate_s) if isinstance(self.gate_s, tuple) else self.gate_s
        return {} if gate is None else {"gate_s": gate}

    def to_json(self) -> dict[str, Any]:
        gain = {} if self.chosen_gain is None else {"gain": self.chosen_gain}
        return {**self.names(), **self.scores, **gain, **self.gate_to_json()}


Sweep = Mapping[float, Sequence[Result]]  # The results at each value of one parameter, rising.
Curves = Mapping[tuple[str, str], Mapping[float, Result]]  # By CFA and method, and then by value.


def curves_of(sweep: Sweep) -> Curves:
    curves: dict[tuple[str, str], dict[float, Result]] = {}
    for value, results in sweep.items():
        for result in results:
            curves.setdefault((result.cfa, result.demosaic), {})[value] = result
    return curves


def method_pairs(results: Sequence[Result], *, every: bool = False) -> list[tuple[Result, Result]]:
    """The pairs of methods that share a CFA and a light. A user's own method comes first.

    Unless `every` pair is asked for, many methods are only paired with the first of them.
    """
    groups: dict[tuple[SweepPoint | None, str], list[Result]] = {}
    for result in results:
        groups.setdefault((result.sweep, result.cfa), []).append(result)
    pairs: list[tuple[Result, Result]] = []
    for group in groups.values():
        group.sort(key=lambda result: result.demosaic in METHODS)
        if every or len(group) <= _MOST_METHODS_IN_ALL_PAIRS:
            pairs += itertools.combinations(group, 2)
        else:
            pairs += [(group[0], other) for other in group[1:]]
    return pairs


def best_first(results: Sequence[Result]) -> list[Result]:
    return sorted(results, key=lambda result: -result.cpsnr)
