"""Score cameras again with light that lands on the wrong pixel, unknown to the demosaicker."""

import copy
import functools
from collections.abc import Mapping

from torch import Tensor, nn
from torch.nn import functional

from qiscfa.camera import Camera
from qiscfa.errors import InputError, check_number
from qiscfa.evaluation.results import MISALIGNED, Evaluation

# How far a plane's left, right, top and bottom edges move outward when it shifts that way.
_DIRECTIONS = {
    "right": (1, -1, 0, 0),
    "left": (-1, 1, 0, 0),
    "down": (0, 0, 1, -1),
    "up": (0, 0, -1, 1),
}


def check_misalignment(share: float) -> float:
    if check_number("--misalignment", share) >= 1:
        raise InputError(f"--misalignment is a share below 1, such as 0.1 for 10%, got {share:g}")
    return float(share)


def misaligned_cameras(cameras: Mapping[str, Camera], share: float) -> dict[str, Camera]:
    """Four copies of each camera, in which a `share` of the filtered light moves one pixel."""
    copies = {}
    for name, camera in cameras.items():
        for direction, edges in _DIRECTIONS.items():
            copies[_label(name, share, direction)] = moved = copy.deepcopy(camera)
            # A hook leaves the camera's model, and so the demosaicker, as it is.
            moved.mosaic.register_forward_hook(functools.partial(_move_light, share, edges))
    return copies


def with_worst_direction(evaluation: Evaluation, names: list[str], share: float) -> Evaluation:
    """The scores of the named cameras, each with the CPSNR of its copy that is worst on average."""
    means = evaluation.means()
    worst = {
        name: min(
            (_label(name, share, way) for way in _DIRECTIONS), key=lambda key: means[key]["cpsnr"]
        )
        for name in names
    }
    scores = {
        path: {name: image[name] | {MISALIGNED: image[worst[name]]["cpsnr"]} for name in names}
        for path, image in evaluation.scores.items()
    }
    return Evaluation(scores, evaluation.skipped)


def aligned_label(label: str) -> str:
    """The name of the camera of which this one is a misaligned copy."""
    return label.rpartition(", misaligned ")[0]


def _label(name: str, share: float, direction: str) -> str:
    return f"{name}, misaligned {direction} by {share}"


def _move_light(
    share: float, edges: tuple[int, ...], _mosaic: nn.Module, _inputs: object, exposure: Tensor
) -> Tensor:
    return exposure.lerp(functional.pad(exposure, edges, mode="replicate"), share)
