"""`qiscfa evaluate`"""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from qiscfa.cli.options import (
    AsJson,
    Border,
    CameraOptions,
    Cfas,
    CorrectionOptions,
    Device,
    Linear,
    MethodOptions,
    Seed,
)
from qiscfa.cli.output import complain, print_json, print_table, progress, say

_DEFAULT_CFAS = ["bayer", "quad-bayer", "xtrans", "cmy", "rgbcwy", "hao", "condat", "hirakawa"]


def evaluate(
    folder: Annotated[
        Path | None, typer.Argument(help="A folder of images. Default: four sample photographs.")
    ] = None,
    cfa: Cfas = None,
    *,
    camera: CameraOptions,
    methods: MethodOptions,
    correction: CorrectionOptions,
    metric: Annotated[
        list[str] | None, typer.Option(help="A further metric from `qiscfa list`. Repeatable.")
    ] = None,
    border: Border = 10,
    landscape: Annotated[
        bool, typer.Option("--landscape", help="Turn portraits a quarter turn left.")
    ] = False,
    linear: Linear = False,
    batch_size: Annotated[int | None, typer.Option(help="Images of one size at a time.")] = None,
    seed: Seed = 0,
    device: Device = None,
    as_json: AsJson = False,
) -> None:
    """Score CFAs and demosaickers on a folder of images."""
    from qiscfa.cli.cameras import corrected_candidates, prepare_device
    from qiscfa.data.images import find_images, sample_images
    from qiscfa.evaluation.protocol import Protocol
    from qiscfa.evaluation.runner import collect, score_images
    from qiscfa.metrics.table import COLUMNS, DEFAULT_METRICS

    where = prepare_device(device)
    protocol = Protocol((*DEFAULT_METRICS, *(metric or ())), border, seed, landscape, linear)
    paths = sample_images() if folder is None else find_images(folder)
    candidates = corrected_candidates(
        cfa or _DEFAULT_CFAS, camera.settings(), methods, correction, linear
    )
    cameras = {candidate.label: candidate.camera for candidate in candidates}
    outcomes = score_images(cameras, paths, protocol, where, batch_size)
    evaluation = collect(paths, progress(outcomes, len(paths), "Scoring"))

    means, count = evaluation.means(), len(evaluation.scores)
    results = [
        {"cfa": each.cfa, "demosaic": each.demosaic, "images": count, **means[each.label]}
        for each in candidates
    ]
    if as_json:
        settings = {**camera.to_json(), **methods.to_json(), **dataclasses.asdict(protocol)}
        skipped = [{"image": str(path), "reason": why} for path, why in evaluation.skipped.items()]
        settings["device"] = str(where)
        print_json({"results": results, "settings": settings, "skipped": skipped})
    else:
        say(f"{count} image{'s' * (count != 1)}; {camera.describe()}\n")
        columns = {name: COLUMNS[name] for name in means[candidates[0].label]}
        ranked = sorted(candidates, key=lambda each: -means[each.label]["cpsnr"])
        rows = [
            [each.cfa, each.demosaic]
            + [f"{means[each.label][name]:.{m.decimals}f}" for name, m in columns.items()]
            for each in ranked
        ]
        print_table(["CFA", "demosaicker", *(m.heading for m in columns.values())], rows, labels=2)
    for reason in evaluation.skipped.values():
        complain(f"skipped: {reason}")
    if evaluation.skipped:
        raise typer.Exit(1)
