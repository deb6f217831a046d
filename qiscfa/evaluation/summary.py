"""The summary of a comparison, and its forms as JSON and as CSV."""

import csv
import dataclasses
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from qiscfa import __version__
from qiscfa.evaluation import store
from qiscfa.evaluation.results import (
    MISALIGNED,
    PLAIN_SUM,
    Candidate,
    Evaluation,
    Result,
    Sweep,
    curves_of,
    method_pairs,
)
from qiscfa.evaluation.saturation import SATURATED
from qiscfa.evaluation.standing import Standing
from qiscfa.metrics.paired import PairedDifference
from qiscfa.metrics.table import COLUMNS, Column

FORMAT_VERSION = 1
_DEFAULT_QUALITY_DB = 30.0
_COLUMNS: Mapping[str, Column] = {
    **COLUMNS,
    "chroma_kept": Column("chroma", "z.2f"),
    SATURATED: Column("saturated (%)", ".1f"),
    MISALIGNED: Column("CPSNR, misaligned"),
    PLAIN_SUM: Column("CPSNR, plain sum"),
}


def column_of(metric: str) -> Column:
    """A user's metric is headed by its name."""
    return _COLUMNS.get(metric, Column(metric, "#.4g"))


class LeastLight(NamedTuple):
    """Nothing is extrapolated: outside the sweep `lux` is None. It lies `between` two levels."""

    lux: float | None
    status: Literal["interpolated", "below the sweep", "not reached"]
    between: list[float] | None


def least_light(curve: Sequence[tuple[float, float]], quality: float) -> LeastLight:
    """Where (lux, dB) first reaches `quality`, on a straight line against the logarithm of lux."""
    first = next((index for index, (_, score) in enumerate(curve) if score >= quality), None)
    if first is None:
        return LeastLight(None, "not reached", None)
    if first == 0:
        return LeastLight(None, "below the sweep", [0.0, curve[0][0]])
    (dim, worse), (bright, better) = curve[first - 1 : first + 1]
    lux = dim * (bright / dim) ** ((quality - worse) / (better - worse))
    return LeastLight(lux, "interpolated", [dim, bright])


class LightLevel(Standing):
    """The standing at one `lux`. The winner's own CFA under another method is no runner-up."""

    def __init__(self, lux: float, results: Sequence[Result]) -> None:
        super().__init__(results, by_cfa=True)
        self.lux, self.runner_up = lux, self.rivals[0] if self.rivals else None
        self.over_runner_up = self.best.lead_over(self.runner_up) if self.runner_up else None

    def to_json(self) -> dict[str, Any]:
        def row(result: Result) -> dict[str, Any]:
            figures = {**result.scores, **result.gate_to_json()}
            lead = {"over_baseline": _lead_to_json(result.lead)}
            return result.names(with_sweep=False) | figures | lead

        return {
            "lux": self.lux,
            "usable": self.usable,
            "winner": self.best.names(with_sweep=False),
            "ties": [result.names(with_sweep=False) for result in self.ties],
            "best_in_color": self.in_color().best.names(with_sweep=False),
            "runner_up": self.runner_up.names(with_sweep=False) if self.runner_up else None,
            "over_runner_up": _lead_to_json(self.over_runner_up),
            "over_baseline": _lead_to_json(self.best.lead),
            "ranking": [row(result) for result in self.ranking],
        }


class LuxSweep:
    """Which CFA wins at each light level, and the least light that each camera needs."""

    def __init__(self, by_lux: Sweep, baseline: Result, quality_db: float) -> None:
        self.baseline, self.quality_db = baseline, quality_db
        self.levels = [LightLevel(lux, results) for lux, results in by_lux.items()]
        self.usable_levels = [level for level in self.levels if level.usable]
        self.curves = curves_of(by_lux)
        self.least_light = {
            names: least_light([(lux, result.cpsnr) for lux, result in curve.items()], quality_db)
            for names, curve in self.curves.items()
        }

    def to_json(self) -> dict[str, Any]:
        return {
            "baseline": self.baseline.names(),
            "levels": [level.to_json() for level in self.levels],
            "quality_db": self.quality_db,
            "least_light": [
                {"cfa": cfa, "demosaic": method, **light._asdict()}
                for (cfa, method), light in self.least_light.items()
            ],
        }


class Summary:
    """What a comparison finds: its `results`, and those of its sweeps, which are `swept`.

    `settings` is the record of the run, as results.json keeps it. A sweep over light looks for
    the least light that gives `quality_db`.
    """

    def __init__(
        self,
        evaluation: Evaluation,
        candidates: Sequence[Candidate],
        baseline: Candidate,
        settings: Mapping[str, Any],
        quality_db: float | None = None,
    ) -> None:
        self.evaluation, self.settings = evaluation, settings
        self.image_count = len(evaluation.scores)
        self.lux: float | None = settings.get("lux")
        self.gain: float | str | None = settings.get("gain")

        self.all_results = _compare(evaluation, candidates, baseline.cfa, settings)
        self.baseline = self.all_results[candidates.index(baseline)]
        self.results = [result for result in self.all_results if not result.sweep]
        self.swept = [result for result in self.all_results if result.sweep]
        self.standing = Standing(self.results)
        self.sweeps = _by_parameter(self.swept)
        self.shown = self  # What words, tables and figures describe. JSON and CSV have this one.
        self.lux_sweep = None
        if "lux" in self.sweeps:
            quality_db = quality_db or _DEFAULT_QUALITY_DB
            self.lux_sweep = LuxSweep(self.sweeps["lux"], self.baseline, quality_db)

    def at_level(self, lux: float, settings: Mapping[str, Any]) -> "Summary":
        """The same run, as if its own light had been that level of its sweep, with `settings`."""
        level = {dataclasses.replace(r, sweep=None).label: r for r in self.sweeps["lux"][lux]}
        scores = {
            path: by_label | {label: by_label[result.label] for label, result in level.items()}
            for path, by_label in self.evaluation.scores.items()
        }
        candidates = [Candidate(r.cfa, r.demosaic, r.camera) for r in level.values()]
        baseline = candidates[list(level).index(self.baseline.label)]
        evaluation = dataclasses.replace(self.evaluation, scores=scores)
        quality_db = self.lux_sweep.quality_db if self.lux_sweep else None
        settings = {**self.settings, **settings}
        return Summary(evaluation, [*candidates, *self.swept], baseline, settings, quality_db)

    def _base_level(self, parameter: str) -> float | None:
        """Where the run's own camera lies in a sweep, to the six digits that name a level."""
        level = {"lux": self.lux, "gain": self.gain, "crosstalk": 1.0}[parameter]
        return None if level is None or isinstance(level, str) else float(f"{level:g}")

    @property
    def sweeps_repeat_base(self) -> bool:
        return any(self._base_level(name) in sweep for name, sweep in self.sweeps.items())

    def sweep_with_base(self, parameter: str) -> Sweep:
        """With the run's own results among its levels, unless their gain is "auto" or none."""
        sweep, base = dict(self.sweeps[parameter]), self._base_level(parameter)
        if base is not None:
            sweep.setdefault(base, self.results)
        return dict(sorted(sweep.items()))

    def to_json(self) -> dict[str, Any]:
        """`differences` are from the one `baseline` row, and `comparisons` from each row's own."""

        def rows(results: Sequence[Result]) -> list[dict[str, Any]]:
            return [r.names() | {"images": self.image_count} | r.to_json() for r in results]

        skipped = self.evaluation.skipped.items()
        return {
            "format": "qiscfa-results",
            "version": FORMAT_VERSION,
            "made_by": {"qiscfa": __version__, "scoring_revision": store.SCORING_REVISION},
            "results": rows(self.results),
            "usable": self.standing.usable,
            "baseline": self.baseline.names(),
            "differences": [
                result.names() | _lead_to_json(result.lead_over(self.baseline))
                for result in self.results
                if result is not self.baseline
            ],
            "comparisons": [
                result.names()
                | {"against": result.against.names(with_sweep=False)}
                | _lead_to_json(result.lead)
                for result in self.all_results
                if result.against
            ],
            "method_comparisons": [
                result.names()
                | {"against": other.names(with_sweep=False)}
                | _lead_to_json(result.lead_over(other))
                for result, other in method_pairs(self.all_results, every=True)
            ],
            "sweeps": rows(self.swept),
            "settings": dict(self.settings),
            "skipped": [{"image": str(path), "reason": reason} for path, reason in skipped],
            **({"lux_sweep": self.lux_sweep.to_json()} if self.lux_sweep else {}),
        }

    def image_rows(self, root: Path) -> list[dict[str, Any]]:
        """A row for each image and camera. Images are named by their path from `root`."""

        def name(path: Path) -> str:
            """A folder of bands may be the root itself."""
            return path.resolve().name if path == root else path.relative_to(root).as_posix()

        return [
            {"image": name(path), **result.names(), **scores[result.label]} | result.gate_to_json()
            for path, scores in self.evaluation.scores.items()
            for result in self.all_results
        ]


def _compare(
    evaluation: Evaluation,
    candidates: Sequence[Candidate],
    baseline_cfa: str,
    settings: Mapping[str, Any],
) -> list[Result]:
    """Set each against the baseline in the same light, and under the same method if possible."""
    means, results = evaluation.means(), []
    for candidate in candidates:
        result = candidate.with_scores(means[candidate.label], settings)
        images = [scores[candidate.label] for scores in evaluation.scores.values()]
        by_image = {metric: [image[metric] for image in images] for metric in result.scores}
        results.append(dataclasses.replace(result, by_image=by_image))
    for index, result in enumerate(results):
        if result.cfa != baseline_cfa:
            alike = [r for r in results if (r.cfa, r.sweep) == (baseline_cfa, result.sweep)]
            against = next((r for r in alike if r.demosaic == result.demosaic), alike[0])
            results[index] = dataclasses.replace(result, against=against)
    return results


def _by_parameter(results: Sequence[Result]) -> dict[str, Sweep]:
    sweeps: dict[str, dict[float, list[Result]]] = {}
    for result in results:
        if point := result.sweep:
            sweeps.setdefault(point.parameter, {}).setdefault(point.value, []).append(result)
    return {parameter: dict(sorted(sweep.items())) for parameter, sweep in sweeps.items()}


def _lead_to_json(lead: PairedDifference | None) -> Any:
    if lead is None:
        return None
    interval = None if lead.interval is None else list(lead.interval)
    return {"cpsnr": lead.mean, "interval": interval, "wins": lead.wins}


def as_csv(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """With a byte-order mark, without which spreadsheets garble names outside ASCII."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writerow({key: _as_text(key) for key in writer.fieldnames})
    writer.writerows({key: _as_text(value) for key, value in row.items()} for row in rows)
    return text.getvalue().encode("utf-8-sig", "backslashreplace")


def _as_text(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if isinstance(value, list):
        return " ".join(map(str, value))
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in "\t\r"
    )
    return f"'{value}" if risky else value
