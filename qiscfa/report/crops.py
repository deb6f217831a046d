"""The report's crops: a detail of an image through each camera, beside its target."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

import torch
from torch import Tensor
from torch.nn import functional

from qiscfa.camera import Camera
from qiscfa.evaluation.config import ScoringConfig
from qiscfa.evaluation.results import Candidate
from qiscfa.evaluation.simulation import SimulationResult, simulate_stages
from qiscfa.figures.drawing import busiest_crop
from qiscfa.report.html import around, element, image

_CROP, _CONTEXT, _SEARCHED = 48, 40, 1024
_WHOLE_WIDTH, _WHOLE_HEIGHT = 290, 200


@torch.no_grad()
def crops(path: Path, candidates: Sequence[Candidate], config: ScoringConfig) -> str:
    """Markup for the whole image with the place marked, and for each camera's crops."""
    scene = config.load(path)
    show = config.display_curve(path, scene)
    unscored = dataclasses.replace(config, metrics=(), border=0)
    # A burst needs the whole scene, and its first pictures show where the motion matters.
    place = None if config.motion else _place(scene, config.border)
    wide = [slice(0, None)] * 2
    if place is not None:
        wide = [slice(max(0, span.start - _CONTEXT), span.stop + _CONTEXT) for span in place]
    figures = []
    for candidate in candidates:
        stages = simulate_stages(candidate.camera, scene[:, *wide], unscored).shown(show)
        place = place or _place(stages.detail, config.border)
        within = [
            slice(s.start - w.start, s.stop - w.start) for s, w in zip(place, wide, strict=True)
        ]
        figures.append(_beside_target(stages, within, candidate))
    whole = _whole(scene, cast(list[slice], place), candidates[0].camera, show)
    return element("h3", path.name) + around("div", [whole, *figures], "crops")


def _beside_target(stages: SimulationResult, place: Sequence[slice], candidate: Candidate) -> str:
    others = {"target": stages.target, "plain sum": stages.plain_sum}
    shown = {name: picture for name, picture in others.items() if picture is not None}
    names = [element("span", name, "note") for name in shown]
    names.append(element("span", f"{candidate.cfa}, {candidate.demosaic}"))
    shown[candidate.label] = stages.image
    row = (image(picture[:, *place], name) for name, picture in shown.items())
    parts = [around("div", row, "pair"), around("figcaption", names)]
    return around("figure", parts, "triple" if len(shown) == 3 else "")


def _place(scene: Tensor, border: int) -> list[slice]:
    """The rows and columns of the busiest square, in the scored middle of the scene."""
    top, left = margins = [max(border, (length - _SEARCHED) // 2) for length in scene.shape[1:]]
    height, width = scene.shape[1:]
    spans = busiest_crop(scene[:, top : height - top, left : width - left], _CROP)
    return [slice(s.start + by, s.stop + by) for s, by in zip(spans, margins, strict=True)]


def _whole(
    scene: Tensor, place: Sequence[slice], camera: Camera, show: Callable[[Tensor], Tensor]
) -> str:
    (height, width), (rows, columns) = scene.shape[1:], place
    scale = min(_WHOLE_HEIGHT / height, _WHOLE_WIDTH / width)
    size = max(1, round(height * scale)), max(1, round(width * scale))
    small = functional.adaptive_avg_pool2d(scene[None], size)
    colors = camera.mosaic.to_color(small.to(camera.atom.device))[0].cpu()
    picture = image(show(colors), "the whole image")
    side = rows.stop - rows.start
    box = (
        f"left: {columns.start / width:.2%}; top: {rows.start / height:.2%}; "
        f"width: {side / width:.2%}; height: {side / height:.2%}"
    )
    marked = around("div", [picture, f'<span class="place" style="{box}"></span>'], "whole")
    text = f"the square is {side} pixels wide, in {width} by {height}"
    return around("figure", [marked, element("figcaption", text, "note")])
