"""The `network` method: its best atoms, its lead over `wiener`, dark files, tuning and costs."""

import argparse
import functools
import statistics
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import torch
from common import print_machine, print_markdown, scenes, time_side_by_side
from scipy import stats
from torch import Tensor
from traffic import Traffic

import qiscfa
from qiscfa import Camera
from qiscfa.atoms.catalog import published
from qiscfa.colorspace import linear_to_srgb, srgb_to_linear
from qiscfa.demosaic.network.unet import UNet
from qiscfa.presets import PRESETS
from qiscfa.runtime.distributed import ProcessGroup
from qiscfa.training.atoms import UNSEEN
from qiscfa.training.trainer import Trainer, TrainingConfig

DIM_LUX = 0.3
FINALISTS = 2  # Of the published atoms, for each set of images.


def camera_for(cfa: str, light: str, method: object = "network") -> Camera:
    if light in PRESETS:
        return Camera.from_preset(cfa, light, demosaic=method)
    return Camera.from_datasheet(cfa, light, DIM_LUX, demosaic=method)


def cameras_for(cfas: list[str], light: str, *, real: bool) -> dict[str, Camera]:
    """Without the atoms that a datasheet refuses, and if `real`, those its dyes could not make."""
    cameras = {}
    for cfa in cfas:
        with warnings.catch_warnings():
            warnings.simplefilter("error" if real else "ignore", qiscfa.InputWarning)
            try:
                cameras[cfa] = camera_for(cfa, light)
            except (qiscfa.InputError, qiscfa.InputWarning):
                continue
    return cameras


def middles(folder: Path, side: int) -> Tensor:
    def middle(image: Tensor) -> Tensor:
        top, left = ((length - side) // 2 for length in image.shape[1:])
        return image[:, top : top + side, left : left + side].clone()

    return torch.stack([middle(qiscfa.read_image(path)) for path in qiscfa.find_images(folder)])


@torch.no_grad()
def crop_cpsnr(camera: Camera, crops: Tensor, *, linear: bool = False, scale: float = 1) -> float:
    light = srgb_to_linear(crops) if linear else crops
    pictures = [camera(part * scale, seed=n) / scale for n, part in enumerate(light.split(8))]
    pair = [each.clamp(0, 1) for each in (torch.cat(pictures), camera.target(light))]
    return qiscfa.cpsnr(*(map(linear_to_srgb, pair) if linear else pair)).mean().item()


def rivals(folders: list[Path], lights: list[str]) -> None:
    """Each learned atom beside Bayer and the best published one, on whole images."""
    rows = [rivals_row(folder, light) for light in lights for folder in folders]
    names = ["Bayer, `wiener`", "Bayer", "best published", "learned", "lead, 95% interval"]
    print_markdown(["light", "images", *names], rows)


def rivals_row(folder: Path, light: str) -> list[object]:
    cameras, crops = cameras_for(published(), light, real=True), middles(folder, 160)
    heats = {cfa: crop_cpsnr(c, crops, linear=light not in PRESETS) for cfa, c in cameras.items()}
    order = sorted(heats, key=heats.__getitem__, reverse=True)
    print(f"{light}, {folder.name}, crops:", ", ".join(f"{c} {heats[c]:.2f}" for c in order))
    finalists = {cfa: cameras[cfa] for cfa in (*order[:FINALISTS], "bayer")}
    ours = {"learned": camera_for(f"learned-{light}", light)}
    ours["wiener"] = camera_for("bayer", light, "wiener")
    result = qiscfa.evaluate(finalists | ours, folder, metrics=["cpsnr"], landscape=True)
    means = {name: mean["cpsnr"] for name, mean in result.means().items()}
    print("whole:", ", ".join(f"{name} {mean:.2f}" for name, mean in means.items()), flush=True)
    best = max(finalists, key=means.__getitem__)
    gaps = [image["learned"]["cpsnr"] - image[best]["cpsnr"] for image in result.scores.values()]
    low, high = stats.ttest_1samp(gaps, 0).confidence_interval()
    lead = f"{statistics.fmean(gaps):+.2f} ({low:+.2f} to {high:+.2f})"
    rival = f"{means[best]:.2f} {best}"
    return [light, folder.name, means["wiener"], means["bayer"], rival, means["learned"], lead]


def everywhere(folder: Path, lights: list[str]) -> None:
    """The lead over `wiener` for each atom of the catalog that has color, on crops."""
    crops, rows = middles(folder, 64), []
    cfas = [name for name in qiscfa.list_atoms() if name != "mono"]
    for light in lights:
        leads = {}
        for cfa, camera in cameras_for(cfas, light, real=False).items():
            leads[cfa] = crop_cpsnr(camera, crops, linear=light not in PRESETS)
            camera.demosaic = qiscfa.WienerDemosaicker()
            leads[cfa] -= crop_cpsnr(camera, crops, linear=light not in PRESETS)
        least = min(leads, key=leads.__getitem__)
        rows.append([light, len(leads), statistics.fmean(leads.values()), leads[least], least])
    print_markdown(["light", "atoms", "mean lead", "least lead", "for"], rows)


def dark(folder: Path) -> None:
    """Bayer on crops scaled by 0.04, with the gain raised to keep the photons."""
    crops, rows = middles(folder, 128), []
    for preset, settings in PRESETS.items():
        row: list[object] = [preset]
        for method in ("network", "wiener"):
            for scale in (1, 0.04):
                gain = None if preset == "ideal" else settings.sensor_options["gain"] / scale
                camera = Camera.from_preset("bayer", preset, demosaic=method, gain=gain)
                row.append(crop_cpsnr(camera, crops, scale=scale))
        rows.append(row)
    print_markdown(["preset", "network", "scaled", "wiener", "scaled"], rows)


def tuning(train: Path, validation: Path, steps: int) -> None:
    """What training for one atom and one preset adds, for the atoms that the weights never saw."""
    crops, rows = middles(validation, 128), []
    for cfa, preset in zip(UNSEEN, ("low-light", "ideal", "qis"), strict=True):
        plan = TrainingConfig(steps=steps, atom=qiscfa.load_atom(cfa), camera=PRESETS[preset])
        with tempfile.TemporaryDirectory() as out:
            paths = qiscfa.find_images(train)[::3]
            list(Trainer(paths, Path(out), plan, torch.device("cpu"), ProcessGroup()).run())
            tuned = qiscfa.make_demosaicker("network", weights=Path(out, "network.safetensors"))
        before, after = (crop_cpsnr(camera_for(cfa, preset, m), crops) for m in ("network", tuned))
        rows.append([cfa, preset, before, after, after - before])
    print_markdown(["CFA", "preset", "bundled", "tuned", "gain"], rows)


def autocast(folder: Path, lights: list[str]) -> None:
    """The CPSNR that Bayer loses on crops when the convolutions run in half precision."""
    crops, rows = middles(folder, 64), []
    for light in lights:
        camera, scores = camera_for("bayer", light), []
        for dtype in (None, torch.bfloat16, torch.float16):
            with torch.autocast("cpu", dtype, enabled=dtype is not None):
                scores.append(crop_cpsnr(camera, crops, linear=light not in PRESETS))
        rows.append([light, scores[0], *(f"{scores[0] - score:.4f}" for score in scores[1:])])
    print_markdown(["light", "float32", "loss in bfloat16", "loss in float16"], rows)


def passes() -> None:
    """The operations and bytes of a forward pass on CUDA's route, for 32 crops of 128x128."""
    camera, rows = camera_for("bayer", "qis").to("meta"), []
    crops = torch.empty(32, 3, 128, 128, device="meta")
    for name, gain in {"one gain": None, "a gain for each image": crops.new_ones(32)}.items():
        camera(crops, gain=gain)
        with Traffic() as traffic:
            camera(crops, gain=gain)
        rows.append([name, len(traffic.sizes), round(sum(traffic.sizes) / crops[:, 0].numel())])
    print_markdown(["call", "operations", "bytes a pixel"], rows)


@torch.no_grad()
def cost(rounds: int) -> None:
    """A camera's forward pass, beside `wiener` and weights of version 1."""
    with tempfile.TemporaryDirectory() as folder:
        UNet(1).save(path := Path(folder, "older.safetensors"))
        older = qiscfa.make_demosaicker("network", weights=path)
    methods, scene = {"network": "network", "version 1": older, "wiener": "wiener"}, scenes(1)
    jobs = {k: functools.partial(camera_for("bayer", "qis", m), scene) for k, m in methods.items()}
    times = time_side_by_side(jobs, rounds)
    print_machine()
    rows = ([name, time, times["network"] / time] for name, time in times.items())
    print_markdown(["method", "ms", "network's time over it"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)

    def command(job: Callable[..., None], *folders: str) -> argparse.ArgumentParser:
        added = commands.add_parser(job.__name__, help=job.__doc__)
        added.set_defaults(job=job)
        for name in folders:
            added.add_argument(name, type=Path)
        return added

    ranking = command(rivals)
    ranking.add_argument("folders", type=Path, nargs="+")
    ranking.add_argument("--lights", nargs="+", default=["qis", "low-light", "ideal", "jot"])
    command(everywhere, "folder").add_argument(
        "--lights", nargs="+", default=[*PRESETS, "jot", "spad"]
    )
    command(dark, "folder")
    command(tuning, "train", "validation").add_argument("--steps", type=int, default=600)
    command(autocast, "folder").add_argument(
        "--lights", nargs="+", default=["qis", "low-light", "ideal", "jot"]
    )
    command(passes)
    command(cost).add_argument("--rounds", type=int, default=5)
    arguments = vars(parser.parse_args())
    arguments.pop("job")(**arguments)
