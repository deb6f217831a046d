"""Warnings about a camera and about a ranking, where the figures alone would mislead."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from qiscfa.demosaic.user import UserDemosaicker
from qiscfa.errors import warn_input
from qiscfa.evaluation.results import Result
from qiscfa.evaluation.saturation import (
    NOTED_PERCENT,
    SATURATED,
    against_noise,
    against_saturation,
    describe_dark_count,
    describe_empty,
    describe_full,
    why_ruined,
)
from qiscfa.evaluation.standing import Standing, loses_color
from qiscfa.evaluation.summary import Summary
from qiscfa.options.camera import CameraOptions
from qiscfa.report.captions import listed

RUINS = {"saturation": "the sensor saturates", "noise": "the pictures are nothing but noise"}
_SUSPECT_DB = 12.0  # About what a flat gray picture scores.
_SWEEP_POINTS = {"lux": "at {} lux", "gain": "at gain {}", "crosstalk": "at {} times the crosstalk"}


def note_comparison(summary: Summary, camera: CameraOptions) -> None:
    """Give all warnings that a reader must know before trusting a comparison."""
    groups = [list(group) for _, group in itertools.groupby(summary.all_results, _sweep_point)]
    if summary.lux in summary.sweeps.get("lux", ()):
        del groups[0]  # The sweep repeats the run's own light.
    standings = [Standing(results) for results in groups]
    usable = [standing for standing in standings if standing.usable]
    for text in _describe_ruins(standings, summary.settings):
        warn_input(text)
    note_cameras(summary.all_results, camera, summary.settings)
    in_color = [each.in_color().ranking for each in usable if each.in_color().best is each.best]
    ranked = [r for ranking in in_color for r in ranking if r.sweep or not summary.lux_sweep]
    disagreement = describe_disagreement(ranked)
    suspects = _suspect_methods(summary.all_results)  # Their loss of color is not the CFA's.
    sound = [standing for standing in usable if standing.best.demosaic not in suspects]
    lost_color = _describe_lost_color(sound, summary.settings)
    for text in filter(None, [lost_color, disagreement, describe_highlights(usable)]):
        warn_input(text)


def remedy(standing: Standing) -> str:
    """What to do about ruined pictures."""
    against = against_noise if standing.ruin == "noise" else against_saturation
    return against(standing.best.camera)


def _describe_ruins(standings: Sequence[Standing], settings: Mapping[str, Any]) -> list[str]:
    places: dict[str, list[str]] = {}
    for standing in standings:
        # Where saturation is not counted, the note on a ramp of grays gives this remedy.
        if standing.ruin == "noise" or (standing.ruin and SATURATED in standing.best.scores):
            why = f"because {RUINS[standing.ruin]}, so no CFA wins; {remedy(standing)}"
            places.setdefault(why, []).append(_place(standing.best, settings))
    return [f"no picture is usable {listed(at)} {why}" for why, at in places.items()]


def _describe_lost_color(standings: Sequence[Standing], settings: Mapping[str, Any]) -> str:
    cases: dict[str, list[Result]] = {}
    for best in (standing.best for standing in standings if loses_color(standing.best)):
        cases.setdefault(f"{best.cfa} keeps {max(0, best.chroma_kept):.0%}", []).append(best)
    text = ", ".join(
        f"{case} {_places(results, _place(results[0], settings))}"
        for case, results in cases.items()
    )
    return text and f"the CFA with the highest CPSNR loses most of the color: {text}"


def note_cameras(
    results: Sequence[Result], camera: CameraOptions, settings: Mapping[str, Any]
) -> None:
    """Give all warnings about the cameras of a comparison or a simulation."""
    camera.note_changed_sensor()
    note_gains_of(results, camera)
    for method, score in _suspect_methods(results).items():
        warn_input(
            f"your method {method} scores at most {score:.1f} dB; check that it returns red, "
            "green and blue with white at 1, and not at 255"
        )
    for text in _exposure_warnings(results, settings):
        warn_input(text)
    if (camera.f_number or camera.blur) and settings.get("against") != "scene":
        warn_input(
            "each picture is scored against the scene behind its own lens, so more blur can score "
            "higher; to compare lenses, use --against scene"
        )


def _exposure_warnings(results: Sequence[Result], settings: Mapping[str, Any]) -> list[str]:
    """About saturation, as counted or else as expected, and about a lack of light."""
    if SATURATED in results[0].scores:
        full = _describe_saturation(results, settings)
    else:
        full = describe_full({f"{r.cfa} {_sweep_point(r)}".strip(): r.camera for r in results})
    # A sweep is meant to reach into the dark.
    unswept = {result.cfa: result.camera for result in results if not result.sweep}
    return [text for text in (full, describe_empty(unswept), describe_dark_count(unswept)) if text]


def _describe_saturation(results: Sequence[Result], settings: Mapping[str, Any]) -> str | None:
    """The worst CFA at each light level where one saturates, and the remedy."""
    worst: dict[str, str] = {}
    for result in sorted(results, key=lambda result: result.scores.get(SATURATED, 0)):
        if (percent := result.scores.get(SATURATED, 0)) >= NOTED_PERCENT:
            worst[_light(result, settings)] = f"{percent:.0f}% with {result.cfa}"
    if not worst:
        return None
    fullest = max(results, key=lambda result: result.scores.get(SATURATED, 0))
    shares = ", ".join(share + light for light, share in worst.items())
    return (
        "the sensor saturates, and loses its highlights: pixels that are full in every frame "
        f"reach {shares}; {against_saturation(fullest.camera)}"
    )


def _suspect_methods(results: Sequence[Result]) -> dict[str, float]:
    """The user's methods that fail even where the light is good, with their best CPSNR."""
    best: dict[str, float] = {}
    for result in results:
        is_own = any(isinstance(stage, UserDemosaicker) for stage in result.camera.modules())
        if is_own and not why_ruined(result.camera, result.scores):
            best[result.demosaic] = max(result.cpsnr, best.get(result.demosaic, result.cpsnr))
    return {method: score for method, score in best.items() if score < _SUSPECT_DB}


def _light(result: Result, settings: Mapping[str, Any]) -> str:
    if result.sweep and result.sweep.parameter != "crosstalk":
        return f" {_sweep_point(result)}".rstrip()
    return "" if settings.get("lux") is None else f" at {settings['lux']:g} lux"


def _place(result: Result, settings: Mapping[str, Any]) -> str:
    """Its point of a sweep, or else the run's own light."""
    return (_sweep_point(result) or _light(result, settings) or "in this light").strip()


def note_chosen_gains(gains: Mapping[str, float], camera: CameraOptions) -> None:
    """Say how much light `--gain auto` gave each CFA, against what the camera has without it."""
    usual = dataclasses.replace(camera, gain=None).settings()
    usual_gain = usual.sensor_options.get("gain")

    def light(gain: float) -> str:
        if usual_gain is None:
            return f"gain {gain:g}"
        times = _rounded(gain / usual_gain)
        if usual.filters.lux is None:
            return f"{times}x (gain {gain:g})"
        return f"{times}x ({_rounded(usual.filters.lux * gain / usual_gain)} lux, gain {gain:g})"

    before = "" if usual_gain is None else f" from gain {usual_gain:g}"
    before = before if usual.filters.lux is None else f" from {usual.filters.lux:g} lux"
    lights = ", ".join(f"{cfa} gets {light(gain)}" for cfa, gain in gains.items())
    if len(set(gains.values())) > 1:
        lights += "; so the CFAs are not compared in the same light"
    warn_input(f"--gain auto changes the light{before}: {lights}")


def note_gains_of(results: Sequence[Result], camera: CameraOptions) -> None:
    if gains := {r.cfa: r.chosen_gain for r in results if r.chosen_gain and not r.sweep}:
        note_chosen_gains(gains, camera)


def _rounded(value: float) -> str:
    """Three digits, and no exponent for thousands."""
    return f"{float(f'{value:.3g}'):g}"


def truer_in_color(best: Result, results: Sequence[Result]) -> Result | None:
    """The result with the least color error, if that is less than `best`'s to two decimals."""
    if "ciede2000" not in best.scores:
        return None
    truest = min(results, key=lambda result: result.ciede2000)
    return truest if round(truest.ciede2000, 2) < round(best.ciede2000, 2) else None


def describe_disagreement(results: Sequence[Result]) -> str:
    """Name the two winners wherever CPSNR and CIEDE2000 choose differently."""
    has_methods = len({result.demosaic for result in results}) > 1

    def name(result: Result) -> str:
        return f"{result.cfa} by {result.demosaic}" if has_methods else result.cfa

    cases: dict[tuple[str, str], list[Result]] = {}
    for _, group in itertools.groupby(results, _sweep_point):
        rivals = list(group)
        best = max(rivals, key=lambda result: result.cpsnr)
        if truest := truer_in_color(best, rivals):
            cases.setdefault((name(best), name(truest)), []).append(best)
    is_swept = any(result.sweep for result in results)
    clauses = [
        f"{truest} has less color error than {best} {_places(at, 'outside the sweep' * is_swept)}"
        for (best, truest), at in cases.items()
    ]
    text = "; ".join(map(str.rstrip, clauses))
    return text and f"CPSNR and CIEDE2000 disagree on the winner: {text}"


def describe_highlights(standings: Sequence[Standing]) -> str:
    """Name the two winners wherever CPSNR and PSNR-mu choose differently."""
    cases = []
    for standing in (each.in_color() for each in standings):
        if winner := standing.better_in_highlights():
            best, has_methods = standing.best, len({r.demosaic for r in standing.ranking}) > 1
            ours, theirs = (r.cfa + f" by {r.demosaic}" * has_methods for r in (winner, best))
            cases.append(
                f"{_sweep_point(best)}{ours} scores {winner.scores['psnr-mu']:.2f} dB, against "
                f"{best.scores['psnr-mu']:.2f} dB for {theirs}"
            )
    opening = "PSNR-mu, which counts highlights and shadows, picks another winner than CPSNR"
    return f"{opening}: {'; '.join(cases)}" if cases else ""


def _places(results: Sequence[Result], unswept: str = "") -> str:
    """Their points of the sweeps, as "at 1 and 10 lux". `unswept` names the run's own light."""
    levels: dict[str, list[str]] = {}
    for parameter, value in (result.sweep for result in results if result.sweep):
        levels.setdefault(parameter, []).append(f"{value:g}")
    places = [_SWEEP_POINTS[name].format(listed(values)) for name, values in levels.items()]
    return " and ".join(places + [unswept] * any(not result.sweep for result in results))


def _sweep_point(result: Result) -> str:
    return f"{_places([result])} " if result.sweep else ""
