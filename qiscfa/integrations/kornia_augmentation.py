"""The camera as one of kornia's augmentations."""

from typing import Any

import torch
from kornia.augmentation import IntensityAugmentationBase2D
from torch import Tensor

from qiscfa.camera import Camera
from qiscfa.errors import InputError, check_number
from qiscfa.integrations.arguments import (
    GainRange,
    apply_camera,
    check_camera,
    check_gains,
    draw_gains,
)


class CameraAugmentation(IntensityAugmentationBase2D):
    """Photograph a batch (B, 3, H, W), alone or in kornia's `AugmentationSequential`.

    Masks, boxes and keypoints stay as they are. The `params` of a call hold each image's gain and
    seed, so that replaying them gives the same noise. In kornia's `VideoSequential`, each frame of
    a clip gets new noise.

    Args:
        camera: The `Camera`. Gradients reach its parameters and the images.
        gain: In place of the sensor's: a number, or a range (lowest, highest) from which each
            image draws its own gain, log-uniformly.
        clip: Keep the photographs within [0, 1], as other augmentations expect.
        p: The chance that an image is photographed.
        same_on_batch: Give all images one decision, one gain and one seed.
        keepdim: Return (3, H, W) for an input of that shape, rather than a batch.

    >>> augment = CameraAugmentation(Camera.from_preset("bayer", "low-light"), gain=(0.01, 1))
    >>> scenes = torch.rand(2, 3, 8, 8)
    >>> params = augment.forward_parameters(scenes.shape)
    >>> torch.equal(augment(scenes, params), augment(scenes, params))
    True
    """

    def __init__(
        self,
        camera: Camera,
        gain: GainRange = None,
        *,
        clip: bool = True,
        p: float = 1.0,
        same_on_batch: bool = False,
        keepdim: bool = False,
    ) -> None:
        if check_number("p", p) > 1:
            raise InputError(f"p is a chance from 0 to 1, got {p}")
        super().__init__(p=p, same_on_batch=same_on_batch, keepdim=keepdim)
        self.camera, self.gain, self.clip = check_camera(camera), check_gains(gain, camera), clip

    def generate_parameters(self, batch_shape: tuple[int, ...]) -> dict[str, Tensor]:
        count = 1 if self.same_on_batch else batch_shape[0]
        params = {"seed": torch.randint(2**62, (count,), device="cpu")}
        if (ends := check_gains(self.gain, self.camera)) is not None:
            params["gain"] = draw_gains(ends, count)
        return {name: values.expand(batch_shape[0]).clone() for name, values in params.items()}

    def apply_transform(
        self,
        input: Tensor,
        params: dict[str, Tensor],
        flags: dict[str, Any],
        transform: Tensor | None = None,
    ) -> Tensor:
        gain = params.get("gain")
        if isinstance(gain, Tensor) and len(gain.unique()) == 1:
            gain = gain.flatten()[0]  # One set of filters then serves the whole batch.
        images = apply_camera(self.camera, input, gain=gain, seed=_seed_each_frame(params))
        return images.clamp(0, 1) if self.clip else images


def _seed_each_frame(params: dict[str, Tensor]) -> Tensor:
    """`VideoSequential` repeats a clip's seed for its frames, but each frame has its own noise."""
    seeds = params["seed"]
    images = len(params.get("batch_prob", seeds))
    drawn_for = params.get("forward_input_shape", [images])[0]  # Older kornias record only this.
    clips = int(params.get("video_batch_size", drawn_for))
    frames = max(1, images // max(1, clips))
    return seeds + torch.arange(len(seeds), device=seeds.device) % frames
