"""Time the whole path, from scene to squared error, beside the same camera in NumPy and SciPy."""

import argparse

import torch
from common import print_machine, print_markdown, scenes, time_side_by_side
from numpy_camera import NumpyCamera

import qiscfa

BATCH = 16


def compare(cfa: str, method: str, batch: torch.Tensor, device: str, rounds: int) -> list[object]:
    camera = qiscfa.Camera.from_preset(cfa, "qis", demosaic=method)
    peer, arrays = NumpyCamera(camera, *batch.shape[-2:]), batch[:4].numpy()
    camera, batch = camera.to(device), batch.to(device)

    def score(scene: torch.Tensor) -> torch.Tensor:
        return qiscfa.cpsnr(camera(scene), camera.optics(scene))

    ours, theirs = score(batch[:1]).item(), -10 * torch.tensor(peer(arrays[0])).log10().item()
    if abs(ours - theirs) > 0.05:
        raise SystemExit(f"the two cameras disagree: {ours:.2f} dB and {theirs:.2f} dB")
    jobs = {
        "numpy": lambda: [peer(array) for array in arrays],
        "single": lambda: [score(scene) for scene in batch.split(1)],
        "batch": lambda: score(batch),
    }
    times = time_side_by_side(jobs, rounds)
    numpy, single, batched = times["numpy"] / 4, times["single"] / BATCH, times["batch"] / BATCH
    return [cfa, method, numpy, single, batched, numpy / single, batched / single]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    print_machine(arguments.device)
    images = scenes(BATCH)
    print_markdown(
        [
            "CFA",
            "method",
            "NumPy (ms)",
            "batch of 1 (ms)",
            "batch of 16 (ms)",
            "speed-up",
            "16 / 1",
        ],
        (
            compare(cfa, method, images, arguments.device, arguments.rounds)
            for cfa in ("bayer", "condat")
            for method in ("wiener", "frequency")
        ),
    )
