"""Measure a design beside the best published atom, on crops that took no part in choosing it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiscfa.camera import Camera
from qiscfa.design.crop_sets import ImageRegion
from qiscfa.design.dye_palette import published_weights, rgb_weights
from qiscfa.design.measured_objective import MeasuredObjective
from qiscfa.design.result import Design, as_record
from qiscfa.design.search.successive_halving import SuccessiveHalving
from qiscfa.design.tilings import signature, smallest_tile
from qiscfa.files.images import sample_images
from qiscfa.metrics.paired import paired_difference
from qiscfa.runtime.devices import on_the_host
from qiscfa.runtime.progress import Track, untracked

_RUNGS, _SURVIVORS = (16, 64, 256), (6, 2)


@dataclass(frozen=True)
class PublishedComparison:
    """In dB of CPSNR. The `interval` is Student's, at 95%, for the `difference` over images.

    The `verdict` is "wins", "loses", "undecided", or "same" if the design is that published atom.
    The crops come from `whole_images` that were held back, or else from a third of each image.
    `chroma_kept` is 1 for true colors and 0 for gray pictures.
    """

    published: str
    cpsnr: float
    published_cpsnr: float
    difference: float
    interval: tuple[float, float] | None
    verdict: str
    images: int
    crops: int
    whole_images: bool
    on_samples: bool
    chroma_kept: float
    published_chroma_kept: float


@on_the_host()
def compare_with_published(
    design: Design,
    camera: Camera,
    holdout: Sequence[ImageRegion] | None = None,
    track: Track = untracked,
    min_chroma: float | None = None,
) -> PublishedComparison | None:
    """Without a `holdout`, use the whole samples. None if no published atom suits the camera.

    The best published atom is chosen under the same `min_chroma` as a search.
    """
    objective = MeasuredObjective(camera, False, np.random.default_rng(5), min_chroma)
    atoms = {
        name: atom for name, atom in published_weights(camera).items() if objective.accepts(atom)
    }
    atom = smallest_tile(rgb_weights(as_record(design), camera))
    if not atoms or not objective.accepts(atom):
        return None
    crops = objective.draw(holdout, _RUNGS[-1]) if holdout else None
    if crops is None or holdout is None:
        holdout = [ImageRegion(path) for path in sample_images()]
        crops = objective.draw(holdout, _RUNGS[-1])
        assert crops is not None

    halving = SuccessiveHalving(objective, crops, _RUNGS)
    entering = track(atoms, len(atoms), "Measuring published atoms")
    names = {halving.enter([atoms[name]])[0]: name for name in entering}
    for rung, count in track(enumerate(_SURVIVORS, 1), len(_SURVIVORS), "Measuring the best again"):
        halving.promote(count, rung)
    best = halving.ranked(len(_RUNGS) - 1)[0]
    is_same = atom.ndim == 3 and signature(atom) == signature(smallest_tile(best.atom))
    entry = best if is_same else halving.enter([atom], len(_RUNGS) - 1)[0]
    differences = crops.decibels(entry.errors) - crops.decibels(best.errors)
    paired = paired_difference(differences.tolist())
    return PublishedComparison(
        published=names[best],
        cpsnr=entry.scores[-1] + entry.penalty,
        published_cpsnr=best.scores[-1] + best.penalty,
        difference=paired.mean,
        interval=paired.interval,
        verdict="same" if is_same else paired.verdict,
        images=len(differences),
        crops=len(crops),
        whole_images=holdout[0].start == 0,
        on_samples=holdout[0].path in sample_images(),
        chroma_kept=objective.chroma_kept(entry.atom, crops),
        published_chroma_kept=objective.chroma_kept(best.atom, crops),
    )
