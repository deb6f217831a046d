"""A learned correction to a Wiener estimate.

The network sees the estimate in units of its local error, beside the filters and the noise at
each pixel. One set of weights therefore serves any atom, blur, crosstalk and light level.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from qiscfa.capture.model import CaptureModel
from qiscfa.demosaic.base import Demosaicker
from qiscfa.demosaic.linear.wiener import WienerDemosaicker
from qiscfa.demosaic.network import v1
from qiscfa.demosaic.network.draft import (
    Draft,
    Ladder,
    Responses,
    derive_responses,
    joined,
    local_draft,
    wiener_filter_bank,
)
from qiscfa.demosaic.network.postprocess import fade_correction, true_to_readings
from qiscfa.demosaic.network.unet import FORMAT_VERSION, load_unet
from qiscfa.files.storage import PathLike
from qiscfa.runtime.tensor_cache import TensorCache
from qiscfa.runtime.tensors import without_autocast
from qiscfa.runtime.torch_private import outside_transforms


class LocalWiener(Demosaicker):
    """Makes the drafts that a network corrects, with the window and the prior of its `wiener`."""

    _takes_gain_per_image = True

    def __init__(self) -> None:
        super().__init__()
        self.wiener = WienerDemosaicker()
        self._responses = TensorCache()  # They stay valid when the gain changes.

    def check(self, model: CaptureModel) -> None:
        self.wiener.check(model)

    def derive(self, model: CaptureModel) -> tuple[Tensor, ...]:
        prior = self.wiener.prior()  # In linear light too, since the weights were trained with it.
        sources = model.atom, model.blur, model.crosstalk, prior.covariance, prior.colors
        responses = self._responses.get(lambda: derive_responses(model, prior), sources, None)
        return *wiener_filter_bank(model, prior, self.wiener.window), *responses

    def _sources(self) -> Iterator[nn.Module]:
        return self.wiener.modules()  # A step of the network's weights keeps the filters.

    def reconstruct(self, raw: Tensor, model: CaptureModel) -> Tensor:
        return draft_for(FORMAT_VERSION, self, raw, model).estimate


def draft_for(version: int, method: LocalWiener, raw: Tensor, model: CaptureModel) -> Draft:
    """The draft that weights of this `version` were trained on."""
    if version == 1:
        return v1.make_draft(raw, dataclasses.replace(model, linear_light=False), method.wiener)
    parts, count = method.derived(model, raw.dtype), len(Ladder._fields)
    return local_draft(raw, model, Ladder(*parts[:count]), Responses(*parts[count:]))


class NetworkDemosaicker(LocalWiener):
    """A Wiener estimate with a learned correction, for any atom and any sensor.

    Args:
        weights: A file from `qiscfa train` or `save`, of any release. Default: the bundled weights.
        learnable: Whether the weights require gradients.

    Example:
        >>> NetworkDemosaicker()(torch.ones(1, 1, 8, 8), "bayer").mean().round(decimals=2).item()
        1.0
    """

    _takes_gain_per_image = True
    _keeps_autocast = True

    @outside_transforms()
    def __init__(self, weights: PathLike | None = None, *, learnable: bool = False) -> None:
        super().__init__()
        self.network = load_unet(weights).requires_grad_(learnable)

    def save(self, path: PathLike) -> None:
        """Write the weights in half precision, as a file that `weights` and `--weights` take."""
        self.network.save(path)

    def reconstruct(self, raw: Tensor, model: CaptureModel) -> Tensor:
        return self._reconstruct([(raw, model)])

    def reconstruct_each(self, raw: Tensor, models: list[CaptureModel]) -> Tensor:
        if type(self).reconstruct is not NetworkDemosaicker.reconstruct:
            return super().reconstruct_each(raw, models)
        # Neighbors that have the same model share its filters.
        runs = [list(run) for _, run in itertools.groupby(models, id)]
        parts = zip(raw.split([len(run) for run in runs]), runs, strict=True)
        return self._reconstruct([(part, run[0]) for part, run in parts])

    def _reconstruct(self, parts: list[tuple[Tensor, CaptureModel]]) -> Tensor:
        # A module of the user's own gets the features of version 1, as it always has.
        version = getattr(self.network, "version", 1)
        with without_autocast(parts[0][0]):
            draft = joined([draft_for(version, self, *part) for part in parts])
        correction = self.network(draft.features).to(draft.estimate.dtype)
        with without_autocast(correction):
            if version == 1:
                return v1.fade_correction(draft, correction)
            images = fade_correction(draft, correction)
            pairs = zip(images.split([raw.shape[0] for raw, _ in parts]), parts, strict=True)
            kept = [true_to_readings(image, *part) for image, part in pairs]
        return kept[0] if len(kept) == 1 else torch.cat(kept)
